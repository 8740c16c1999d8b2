-- Arguments: a file of requests separated by NUL, the expected status, and the mean pause in ms (0: none).
-- A request that holds ############ gets digits there that no other request has had.
local requests, turn, threads, serial = {}, 0, {}, os.time() % 100000 * 1e7
unexpected = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  for request in io.open(args[1], "rb"):read("*a"):gmatch("%Z+") do
    table.insert(requests, request)
  end
  expected = tonumber(args[2])
  local pause = tonumber(args[3])
  if pause > 0 then
    -- Exponential pauses, so that the connections do not march in step.
    delay = function() return math.floor(-pause * math.log(1 - math.random()) + 0.5) end
  end
  if expected >= 400 then
    response = function(status) if status ~= expected then unexpected = unexpected + 1 end end
  end
end

function request()
  turn = turn % #requests + 1
  local text = requests[turn]
  local place = text:find("############", 1, true)
  if not place then return text end
  serial = serial + 1
  return text:sub(1, place - 1) .. string.format("%012.0f", serial) .. text:sub(place + 12)
end

function done(summary, latency)
  local errors, thread = summary.errors, threads[1]
  local wrong = thread:get("expected") >= 400 and thread:get("unexpected") or errors.status
  io.write(string.format('\n{"count": %d, "seconds": %f, "p50": %d, "p99": %d, "errors": %d}\n',
    summary.requests, summary.duration / 1e6, latency:percentile(50), latency:percentile(99),
    wrong + errors.connect + errors.read + errors.write + errors.timeout))
end

-- Steps over counters, one after another, on the server's clock. Times are in milliseconds.
-- ARGV[1] lists the steps in JSON. Each has its action (take, peek, undo, renew), its request's id, and a
-- row for each of its keys: kind, amount, span (window, refill interval or lease), shadow, known, owed,
-- window. KEYS has the keys of all steps in that order.
local clock = redis.call('TIME')
local now = clock[1] * 1000 + clock[2] / 1000

local function save(key, used, stamp, ends)
  redis.call('HSET', key, 'used', string.format('%.17g', used), 'stamp', string.format('%.17g', stamp))
  redis.call('PEXPIREAT', key, string.format('%.0f', math.ceil(ends)))
end

local function count(action, id, keys, rows)
  local states, admitted = {}, true
  for i, key in ipairs(keys) do
    local kind, amount, span, shadow, known, owed = unpack(rows[i])
    local used, ends = 0, 0
    if kind == 'places' then
      redis.call('ZREMRANGEBYSCORE', key, '-inf', math.floor(now))
      used = redis.call('ZCARD', key)
    else
      local stored = redis.call('HMGET', key, 'used', 'stamp')
      local stamp = tonumber(stored[2])
      if kind == 'bucket' then
        used = stamp and math.max(0, stored[1] - math.max(0, now - stamp) / span) or 0
      else
        if stamp and stamp > now then
          used, ends = stored[1] + owed, stamp
        else -- a new window, or a quota that the server lost and the gateway remembers
          used, ends = known, math.floor(now + span)
        end
        if action == 'take' and (owed > 0 or (known > 0 and ends ~= stamp)) then save(key, used, ends, ends) end
      end
    end
    local fits = used + 1 <= amount + 0.001
    admitted = admitted and (fits or shadow)
    states[i] = {fits, used, ends}
  end

  for i, key in ipairs(keys) do
    local kind, _, span, _, _, _, window = unpack(rows[i])
    local fits, used, ends = unpack(states[i])
    local step = (action == 'take' and admitted and fits and 1) or (action == 'undo' and -1) or 0
    used = math.max(0, used + step)
    if kind == 'places' then
      if step < 0 then
        redis.call('ZREM', key, id)
      elseif step > 0 or action == 'renew' then
        redis.call('ZADD', key, math.floor(now + span), id)
        redis.call('PEXPIRE', key, span)
      end
    elseif kind == 'bucket' then
      ends = now + used * span
      if step ~= 0 then save(key, used, now, ends) end
    elseif step > 0 or (step < 0 and ends == window) then
      save(key, used, ends, ends)
    end
    states[i] = {fits, used, math.max(0, ends - now), math.floor(ends)}
  end
  return {admitted, states}
end

local results, first = {}, 1
for i, step in ipairs(cjson.decode(ARGV[1])) do
  local action, id, rows = unpack(step)
  local keys = {}
  for k = 1, #rows do keys[k] = KEYS[first + k - 1] end
  results[i], first = count(action, id, keys, rows), first + #rows
end
return cjson.encode(results)

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST = $(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder
# The paths that every request takes, and whatever needs no server. The longest files come first.
QUICK = $(patsubst %,tests/resources/test_%.py,lasting adoption) tests/backend/test_sessions.py \
	$(patsubst %,tests/policy/test_%.py,callbacks conditions decide enforcement load spellings widening) \
	$(patsubst %,tests/catalogue/test_%.py,examine gateway parsing paths validation) \
	$(patsubst %,tests/identities/test_%.py,conceal translate) \
	$(patsubst %,tests/limits/test_%.py,limit_syntax resources) \
	tests/gateway/test_forwarding.py tests/notifications/test_apis.py tests/ccf/test_tokens.py \
	tests/credentials/test_rules.py tests/files tests/docs/test_links.py
# Left to `make test`: the cases that start PostgreSQL, or mostly wait for a timer.
QUICK_CASES = not (postgresql or every_worker_and_node or stays_frozen or expired_at_its_backend)

# Where PYTHONDONTWRITEBYTECODE is set, each gateway that starts would otherwise compile the whole package.
COMPILE = $(BIN)/python -m compileall -q nefgate

.PHONY: demo test quick lint bench

demo: $(VENV)/.run
	@exec $(BIN)/nefgate demo $(ARGS)

test: $(VENV)/.test
	@$(COMPILE)
	$(PYTEST) $(ARGS)

quick: $(VENV)/.test
	@$(COMPILE)
	$(PYTEST) $(QUICK) -k '$(QUICK_CASES)' $(ARGS)

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.test
	@$(COMPILE)
	$(BIN)/python -m bench $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nefgate needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	@touch $@

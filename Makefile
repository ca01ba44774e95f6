# Every target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard $(addprefix mlssa/_kernels/*.,pyx pxi pxd h)) mlssa/_kernels/flags.py
KERNELS += $(wildcard mlssa/_kernels/*/*.pxi)
# pip would make the bytecode on one core, and for the libraries' own tests too.
# Like pip, this passes over files that do not compile.
BYTECODE := $(BIN)/python -m compileall -qq -j 0 -x 'site-packages/.*/tests/' $(VENV)/lib mlssa 2>/dev/null || true
DEPENDENCIES := import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")

.PHONY: run test test-slow lint docs validate bench notebook clean install-kernels install-dependencies

run: $(VENV)/.installed
	$(BIN)/mlssa estimate gene_expression --of D --time 1 --half-width 1 --seed 1
	@echo; echo "To run mlssa yourself, first type: source $(BIN)/activate"

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $$(find mlssa benchmarks -name '*.pyx' -o -name '*.pxi' -o -name '*.pxd')
	$(BIN)/mypy

docs: $(VENV)/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

validate: $(VENV)/.dev
	for study in paper dsmts sbml_test_suite biomodels_values census exports digests rate_equations adaptive_agreement coverage random_models "random_models --stiff" "random_models --features" known_answers \
		"random_models --questions paths" "random_models --questions long-run" \
		"random_models --questions sensitivity" kills "random_models --solver either" $(foreach cases,--first=0 --stiff --scarce --features --questions=paths --questions=long-run --questions=sensitivity,"random_models --solver master_equation --cases 500 $(cases)"); do \
		$(BIN)/python -m validation.$$study || exit 1; \
	done

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks --write

notebook: $(VENV)/.notebook
	$(BIN)/jupyter lab notebooks $$([ "$$(id -u)" = 0 ] && echo --allow-root)

clean:
	rm -rf $(VENV) build dist *.egg-info mlssa/_kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One pip command would leave a core idle for much of its time, so the two halves run side by side.
$(VENV)/.installed: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	@echo "Installing mlssa and compiling its kernels, which takes one to three minutes."
	@$(MAKE) --no-print-directory --jobs 2 install-kernels install-dependencies
	touch $@

install-kernels: | $(BIN)/python
	MLSSA_NATIVE=1 $(BIN)/python -m pip install --quiet --no-compile --no-deps --editable .

# The kernels take longer, so they have first call on the cores.
install-dependencies: | $(BIN)/python
	@$(BIN)/python -c '$(DEPENDENCIES)' > $(VENV)/dependencies.txt
	nice $(BIN)/python -m pip install --quiet --no-compile --requirement $(VENV)/dependencies.txt
	@nice $(BYTECODE)

# An extra's packages are installed on their own, so that the kernels are not compiled again.
$(VENV)/.dev $(VENV)/.bench $(VENV)/.notebook: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --no-compile "mlssa[$*]"
	@$(BYTECODE)
	touch $@

# Needs Python 3.10 or later, and a C++ compiler for the ROS 2 messages.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
BUILD_INPUTS := pyproject.toml setup.py CMakeLists.txt package.xml \
	$(wildcard config/* launch/*.py msg/*.msg scripts/* regret_mpc_ros/solvers/compiled/*.[ch])

# Set by the ROS 2 wheels of another environment, it would keep ours from finding their libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint install

DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)

demo: install
	@for mode in regret hinf h2; do \
		echo "The paper's plant in mode $$mode, through the nodes"; \
		$(BIN)/regret-mpc run paper --set controller.mode=$$mode --out $(DEMO)/paper_$$mode \
		> /dev/null || exit; \
	done
	@echo "The same in mode adaptive, which plans at every step"
	@$(BIN)/regret-mpc run paper --set controller.mode=adaptive --set controller.replan_every=1 \
		--out $(DEMO)/paper_adaptive > /dev/null
	@echo "A quadrotor flies a figure-eight in gusts beside a wall, through the nodes"
	@$(BIN)/regret-mpc run quadrotor --out $(DEMO)/quadrotor > /dev/null
	@echo
	@$(BIN)/regret-mpc report $(DEMO)

test: install
	$(BIN)/pytest -q -n 3 --dist worksteal

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

install: $(INSTALLED)

$(INSTALLED): $(BUILD_INPUTS)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo "Installing into .venv and compiling the messages. This takes a few minutes, once."
	PYTHONDONTWRITEBYTECODE= PIP_COMPILE=0 $(BIN)/pip install --quiet --editable ".[dev,mujoco]"
	@# pip would compile on one core, and the packages' own tests too. Their templates do not compile.
	@$(BIN)/python -m compileall -qq -j0 -x '/tests?/' regret_mpc_ros .venv/lib || true
	touch $@

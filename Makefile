# Every target sets up .venv first if need be.
PYTHON ?= python3
VIVADO ?= vivado
BOARD ?= pynq-z2
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test verify lint docs pictures bitstream setup clean

demo: $(READY)
	@$(BIN)/cpmss run --scheme cim --users 2 --ibo 3 --channel rayleigh \
		--ebn0 0:5:30 --symbols 20000 --plot build/demo.png
	@printf '\nBytes go through the RTL transmitter, a bad channel and the RTL receiver.\n'
	@printf 'Hello, fabric' > build/message.txt
	@$(BIN)/cpmss transmit build/message.txt -o build/sent --sample-rate 1.024M \
		--encode fabric --device virtual
	@$(BIN)/python examples/bad_channel.py build/sent build/heard
	@$(BIN)/cpmss receive build/heard --max-offset 8k -o build/received.txt \
		--decode fabric --device virtual
	@cmp build/message.txt build/received.txt

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadgroup

# Needs tclsh and Icarus Verilog, among others. ONLY may name the folders or files to run.
verify: $(READY)
	$(BIN)/pytest -n 2 --dist loadgroup -m verify -rP --show-capture=stdout $(ONLY)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build

pictures: $(READY)
	$(BIN)/python benchmarks/idea_pictures.py docs/images
	$(BIN)/python benchmarks/timing_diagrams.py docs/images
	$(BIN)/python benchmarks/register_page.py docs/registers.md

# Needs Vivado. OPTIONS go to `cpmss generate`.
bitstream: $(READY)
	@command -v $(VIVADO) >/dev/null || \
		{ echo "error: vivado is not on PATH; source Vivado's settings64.sh" >&2; exit 1; }
	$(BIN)/cpmss generate --board '$(BOARD)' -o 'build/$(BOARD)' $(OPTIONS)
	cd 'build/$(BOARD)' && $(VIVADO) -mode batch -source build.tcl

setup: $(READY)

$(READY): pyproject.toml
	@PYTHON='$(PYTHON)' sh scripts/setup.sh
	@touch $@

clean:
	rm -rf build .venv

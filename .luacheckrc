std = "max"
files["editors/neovim"] = { globals = { "vim" } }
-- Luau has `string.split`; the workload uses it where it is there.
files["tests/bench/workloads/strings.lua"] = { read_globals = { string = { fields = { "split" } } } }

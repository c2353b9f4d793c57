-- Lozenge for Neovim 0.7 and later, with no other plugin. Copy this file to ~/.config/nvim/plugin/.

local group = vim.api.nvim_create_augroup("lozenge", {})
---@type integer|nil
local client

vim.api.nvim_create_autocmd({ "BufRead", "BufNewFile" }, {
  group = group,
  pattern = "*.loz",
  ---@param event { buf: integer }
  callback = function(event)
    local options = vim.bo[event.buf]
    options.filetype = "lozenge"
    -- Rust's highlighting fits closely enough.
    options.syntax = "rust"
    options.commentstring = "// %s"
    options.omnifunc = "v:lua.vim.lsp.omnifunc"

    local config = { name = "lozenge", cmd = { "lozenge", "lsp" } }
    if vim.lsp.start then
      vim.lsp.start(config)
    else
      client = client or vim.lsp.start_client(config)
      vim.lsp.buf_attach_client(event.buf, client)
    end
  end,
})

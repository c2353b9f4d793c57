// Starts `lozenge lsp`. The command is a machine setting, so a folder that is opened cannot choose it.

const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

/**
 * @param {import("vscode").ExtensionContext} context
 * @returns {Promise<void>}
 */
exports.activate = (context) => {
  const [command, ...args] = workspace.getConfiguration("lozenge").get("command", ["lozenge", "lsp"]);
  const client = new LanguageClient("lozenge", "Lozenge", { command, args }, {
    documentSelector: [{ language: "lozenge" }],
    synchronize: { fileEvents: workspace.createFileSystemWatcher("**/*.{loz,lozd,yaml,yml}") },
  });
  context.subscriptions.push(client);
  return client.start();
};

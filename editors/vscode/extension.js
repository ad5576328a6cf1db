const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const command = vscode.workspace.getConfiguration("relc").get("path");
  client = new LanguageClient("relc", { command, args: ["lsp"] }, { documentSelector: [{ language: "rel" }] });
  return client.start();
};

exports.deactivate = () => client?.stop();

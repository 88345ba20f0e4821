// Loads the pieces of a bundle with the bytecode that the build left beside them, which saves parsing and compiling.
// The bytecode is for one Node. Any other finds none under its name, and compiles the source as usual.
const { existsSync, readFileSync } = require("node:fs");
const { Script } = require("node:vm");

const loaded = new Map();

function bytecodeFile(file) {
  return `${file}.${process.version}-${process.arch}`;
}

function compile(file, cachedData) {
  return new Script(`(function (module, exports, require) {${readFileSync(file, "utf8")}\n})`, {
    filename: file,
    cachedData,
  });
}

function load(folder, name) {
  if (!name.startsWith("./")) return require(name);
  const file = `${folder}/${name.slice(2)}`;
  if (!loaded.has(file)) {
    const piece = { exports: {} };
    loaded.set(file, piece);
    const bytecode = existsSync(bytecodeFile(file)) ? readFileSync(bytecodeFile(file)) : undefined;
    compile(file, bytecode).runInThisContext()(piece, piece.exports, (other) => load(folder, other));
  }
  return loaded.get(file).exports;
}

module.exports = { bytecodeFile, compile, program: (name) => load(`${__dirname}/${name}`, "./index.js") };

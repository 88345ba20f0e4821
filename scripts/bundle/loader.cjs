// Loads a bundle. Each of its files holds one piece or a pack of several, and has bytecode beside it, which saves parsing
// and compiling. The bytecode is for one Node. Any other finds none under its name, and compiles the source as usual.
const { existsSync, readFileSync } = require("node:fs");
const { Script } = require("node:vm");

/** These modules of Node's take milliseconds, and most runs need few of them, so each is loaded at its first use. */
const DEFERRED = /^node:(child_process|crypto|fs\/promises|net|os|stream\/promises|timers\/promises|tty|util|v8)$/;

/** Each file that has been compiled. */
const scripts = new Map();

function bytecodeFile(file) {
  return `${file}.${process.version}-${process.arch}`;
}

function compile(file) {
  const cachedData = existsSync(bytecodeFile(file)) ? readFileSync(bytecodeFile(file)) : undefined;
  scripts.set(file, new Script(readFileSync(file, "utf8"), { filename: file, cachedData }));
  return scripts.get(file);
}

/** `pack` is the action that is likely to run. A wrong guess costs only time. */
function program(name, pack) {
  const open = (file) => compile(`${__dirname}/${name}/${file}`).runInThisContext();
  const pieces = pack ? open(`${pack}.pack.js`) : {};
  const loaded = new Map();
  const load = (id) => {
    if (DEFERRED.test(id)) return new Proxy({}, { get: (_, key) => require(id)[key] });
    if (!id.startsWith("./")) return require(id);
    if (!loaded.has(id)) {
      loaded.set(id, { exports: {} });
      (pieces[id] ?? open(id.slice(2))[id])(loaded.get(id), load);
    }
    return loaded.get(id).exports;
  };
  return load("./index.js");
}

module.exports = { bytecodeFile, compile, program, scripts };

// Preloaded into a command at build time. When the command ends, it saves the bytecode of just the functions that ran.
const fs = require("node:fs");
const { bytecodeFile, scripts } = require("../../dist/loader.cjs");

// The command sees the devices of the stage, and none of the machine.
for (const name of ["readdirSync", "readFileSync", "readlinkSync"]) {
  const read = fs[name];
  fs[name] = (path, ...rest) => read(/^\/(sys|run\/udev)\//.test(path) ? `.${path}` : path, ...rest);
}

process.on("exit", () => {
  for (const [file, script] of scripts) fs.writeFileSync(bytecodeFile(file), script.createCachedData());
});

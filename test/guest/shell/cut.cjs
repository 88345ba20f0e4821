// Preloaded into a command by test/sweeps. It numbers the steps that have an effect, notes each in /dev/shm/steps, and
// disturbs the one that CUT names, as in "kill 3".
const fs = require("node:fs");
const { ChildProcess } = require("node:child_process");
const { Socket } = require("node:net");

const [how, chosen] = process.env.CUT.split(" ");
const log = fs.openSync("/dev/shm/steps", "w");
const { writeSync } = fs;
delete process.env.NODE_OPTIONS;

let count = 0;
let isInStep = false;

function step(name, succeed, fail) {
  if (isInStep) return succeed();
  isInStep = true;
  writeSync(log, `${name}\n`);
  const isChosen = ++count === Number(chosen);
  try {
    return isChosen && how === "fail" ? fail() : succeed();
  } finally {
    isInStep = false;
    if (isChosen && how !== "fail") process.kill(process.pid, how === "kill" ? "SIGKILL" : "SIGHUP");
  }
}

const FILE_CALLS = [
  "writeFileSync",
  "renameSync",
  "linkSync",
  "unlinkSync",
  "rmSync",
  "mkdirSync",
  "rmdirSync",
  "chmodSync",
];
for (const name of FILE_CALLS) {
  const original = fs[name];
  fs[name] = (...given) =>
    step(
      `${name} ${given[0]}`,
      () => original(...given),
      () => {
        throw Object.assign(new Error("EIO: i/o error"), { code: "EIO", errno: -5 });
      },
    );
}

const { spawn } = ChildProcess.prototype;
ChildProcess.prototype.spawn = function (options) {
  const run = (file) => () => spawn.call(this, { ...options, file });
  const hasEffect = /\/(cp|flock|sh|unshare)$/.test(options.file);
  return hasEffect ? step(options.file, run(options.file), run("/bin/false")) : spawn.call(this, options);
};

// A call fails by a wrong letter in its method's name, so that the refusal comes from the manager itself.
const METHOD = /\0(StartTransientUnit|StartUnit|StopUnit|ResetFailedUnit|CancelJob|Reload)\0/;
const { write } = Socket.prototype;
Socket.prototype.write = function (data, ...rest) {
  const text = Buffer.isBuffer(data) ? data.toString("latin1") : "";
  const method = METHOD.exec(text)?.[1];
  const send = (bytes) => () => write.call(this, bytes, ...rest);
  if (method === undefined) return send(data)();
  const unit = /[\w\\@.-]+\.(mount|automount|service|scope)\0/.exec(text)?.[0].slice(0, -1) ?? "";
  return step(
    `${method} ${unit}`,
    send(data),
    send(Buffer.from(text.replace(method, `X${method.slice(1)}`), "latin1")),
  );
};

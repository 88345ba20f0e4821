// An older Node would fail somewhere inside the bundle, so this file uses only syntax that every Node reads.
const version = process.versions.node.split(".").map(Number);
if (version[0] < 18 || (version[0] === 18 && version[1] < 19)) {
  console.error(`stc needs Node 18.19 or later, and ${process.execPath} is ${process.version}`);
  process.exit(1);
}

if (process.env.STC_DEBUG === "1") process.setSourceMapsEnabled(true);

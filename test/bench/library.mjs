// Mounts a tmpfs at each path that it reads, on one connection, and prints the milliseconds that each call took.
import { createInterface } from "node:readline";
import { connect } from "stc";

const stc = await connect({ scope: "user" });
for await (const where of createInterface(process.stdin)) {
  const start = performance.now();
  await stc.mount({ what: "tmpfs", where, type: "tmpfs" });
  console.log(performance.now() - start);
}
await stc.close();

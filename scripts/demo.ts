import { ensureManagerPrograms, PrivateManager } from "../test/beds/private-manager.ts";

const STEPS = [
  "mkdir files && echo 'Hello from inside the image.' >files/hello.txt",
  "truncate -s 32M demo.img && mkfs.ext4 -q -L 'My Photos' -d files demo.img",
  "stc-mount --user --dry-run demo.img",
  "stc-mount --user demo.img",
  "stc-mount --user --list",
  "cat /run/media/system/My_Photos/hello.txt",
  "stc-umount --user demo.img",
];

await ensureManagerPrograms();
const manager = await PrivateManager.start();
try {
  console.log("A private systemd runs in namespaces of its own, hence --user. Its files are on a tmpfs.");
  for (const step of STEPS) console.log(`\n$ ${step}\n${await manager.sh(step)}`.trimEnd());
  await manager.sh("expect_clean");
  console.log("\nNo unit, no mount point and no loop device is left.");
} finally {
  await manager.stop();
}

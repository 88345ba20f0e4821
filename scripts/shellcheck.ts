import { existsSync } from "node:fs";
import { execa } from "execa";
import { ensurePrograms } from "../test/beds/host.ts";

// Runs ShellCheck on every .sh file and on .ci/run. Root is needed only to install it.

const { failed: isMissing } = await execa({ reject: false })`shellcheck --version`;
if (isMissing) {
  if (process.getuid?.() !== 0) throw new Error("ShellCheck is missing: install Debian's package shellcheck.");
  await ensurePrograms({ shellcheck: "shellcheck" });
}

const { stdout: listed } = await execa({ lines: true })`git ls-files --cached --others --exclude-standard *.sh`;
// git still lists a file whose removal is not staged.
const files = [...listed.filter((file) => existsSync(file)), ".ci/run"];
const { failed } = await execa({ stdio: "inherit", reject: false })`shellcheck ${files}`;
process.exitCode = failed ? 1 : 0;

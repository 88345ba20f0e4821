import { basename, resolve } from "node:path";
import { StcError } from "../../base/error.ts";
import { runProgram } from "../../base/run.ts";
import type { Problems } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { statPath } from "../../probe/files.ts";

/** Notes what `systemd-analyze verify` finds in a unit file. It exits with 0 after a setting that it ignores, unless told otherwise. */
export async function verifyUnitFile({ host }: Context, file: string, problems: Problems): Promise<void> {
  if (!/\.(auto)?mount$/.test(file))
    throw new StcError("invalid-argument", `${file} is no .mount or .automount file`, {
      remedy: "Name other files with --config, --fstab or --crypttab.",
    });
  if (!statPath(file)?.isFile()) throw new StcError("not-found", `cannot read ${file}: there is no such file`);
  const argv = [
    "systemd-analyze",
    `--${host.scope}`,
    "verify",
    "--man=no",
    "--recursive-errors=no",
    "--",
    resolve(file),
  ];
  const { stderr, exitCode } = await runProgram(argv, { timeout: 120_000 });
  const own = stderr.split("\n").filter((line) => line.includes(basename(file)));
  for (const text of own.length > 0 || exitCode === 0 ? own : [stderr || "systemd-analyze did not finish"]) {
    const [, line = "1", message = text] = /^\/.*?mount:(\d+): (.*)/.exec(text) ?? [];
    problems[exitCode === 0 ? "warn" : "error"]({ file, line: Number(line) }, message);
  }
}

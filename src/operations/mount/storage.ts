import { StcError } from "../../base/error.ts";
import { findProgram } from "../../base/run.ts";
import { didYouMean } from "../../base/suggest.ts";
import type { Context } from "../../jobs/context.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { listFolder, statPath } from "../../probe/files.ts";
import { busTimeout } from "../../systemd/bus/timeout.ts";
import { callVarlink, type Parameters, VarlinkError } from "../../systemd/bus/varlink.ts";
import { optionName, optionValue } from "../../systemd/unit/mount-options.ts";
import { parseSize } from "../../systemd/unit/values.ts";

const INTERFACE = "io.systemd.StorageProvider";
const SINCE = "Storage providers came with systemd 261.";
const NOTHING = /\.(NoSuchVolume|NoSuchTemplate|MethodNotImplemented|MethodNotFound)$/;

export interface Listing {
  readonly rows: readonly (Parameters & { readonly provider: string })[];
  /** Whether any provider answered. */
  readonly answered: boolean;
}

export async function listProviders(context: Context): Promise<{ provider: string; listening: "yes" | "no" }[]> {
  const ask = (path: string): Promise<"yes" | "no"> =>
    callVarlink(path, undefined, {}, providerTimeout()).then(
      () => "yes",
      () => "no",
    );
  return Promise.all(
    [...providers(context)].map(async ([provider, path]) => ({ provider, listening: await ask(path) })),
  );
}

/** Asks all providers at once. One that fails is a warning. */
export async function listFromProviders(
  context: Context,
  method: "ListVolumes" | "ListTemplates",
  glob?: string,
): Promise<Listing> {
  const answers = await Promise.all(
    [...providers(context)].map(async ([provider, path]) => {
      try {
        const replies = await callVarlink(
          path,
          `${INTERFACE}.${method}`,
          glob === undefined ? {} : { matchName: glob },
          providerTimeout(),
        );
        const volumes = replies.filter(({ name }) => typeof name === "string").map((reply) => ({ ...reply, provider }));
        return volumes.sort((one: Parameters, other: Parameters) => (`${one.name}` < `${other.name}` ? -1 : 1));
      } catch (error) {
        if (!(error instanceof StcError)) throw error;
        if (error instanceof VarlinkError && NOTHING.test(error.errorName)) return [];
        return void context.report.warn(`the provider ${provider} is left out: ${error.message}`);
      }
    }),
  );
  return { rows: answers.flatMap((rows) => rows ?? []), answered: answers.some(Boolean) };
}

/** Catches what mount.storage would refuse, before an automount is armed that could only fail later. */
export function checkStorageRequest(context: Context, { what, options }: MountRequest): void {
  const [, provider] = /^([^:/]+):./s.exec(what) ?? [];
  if (provider === undefined)
    throw new StcError("invalid-argument", "a volume is named as PROVIDER:VOLUME", {
      remedy: "stc storage volumes lists them.",
    });
  for (const option of options.filter((one) => one.startsWith("storage."))) {
    const [name, value = ""] = [optionName(option), optionValue(option)];
    const known = ["storage.create", "storage.template", "storage.create-size"];

    if (!known.includes(name))
      throw new StcError("invalid-argument", `there is no option ${name}`, { remedy: didYouMean(name, known) });
    if (name === "storage.create" && !/^(any|open|new)$/.test(value))
      throw new StcError("invalid-argument", "storage.create= takes any, open or new");
    if (name === "storage.create-size") parseSize(value);
  }
  if (!context.local || context.dryRun) return;
  if (!findProgram("mount.storage"))
    throw new StcError("not-installed", "this systemd has no mount.storage", { remedy: SINCE });
  const known = [...providers(context).keys()];
  if (!known.includes(provider))
    throw new StcError("not-found", `there is no provider ${provider}`, { remedy: `There are: ${known.join(", ")}.` });
}

function providers({ host }: Context): Map<string, string> {
  const folder = `${host.scope === "user" ? process.env.XDG_RUNTIME_DIR : "/run"}/systemd/${INTERFACE}`;
  const names = listFolder(folder).filter((name) => statPath(`${folder}/${name}`)?.isSocket());
  if (names.length > 0) return new Map(names.sort().map((name) => [name, `${folder}/${name}`]));
  const remedy = findProgram("storagectl") ? "Start systemd-storage-fs.socket or systemd-storage-block.socket." : SINCE;
  throw new StcError("not-found", `there is no storage provider in ${folder}`, { remedy });
}

/** A provider is started by its first call, and one that is silent must not hold up the listing for long. */
function providerTimeout(): number {
  return Math.min(busTimeout(), 10_000);
}

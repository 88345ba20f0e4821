import { readFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import { hasCode, StcError, withPrefix } from "../../base/error.ts";
import { isRoot } from "../../base/root.ts";
import type { Share } from "../../formats/share-address.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { missingHelperError } from "../../jobs/share-errors.ts";
import { allOrNothing, announce } from "../../jobs/undo.ts";
import { KEY_FOLDER, keyUnit } from "../../layers/key-unit.ts";
import { checkWords } from "../../mounts/mounting/check-words.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import { DEFAULT_MEDIA_DIR } from "../../mounts/plan/media-name.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { tryMount } from "../../mounts/replacing/trial.ts";
import { attempt, listFolder, readAttribute, readText, statPath } from "../../probe/files.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { shareOfMount } from "../../probe/share.ts";
import { StackBuilder } from "../../stack/builder.ts";
import { unlessGiven } from "../../systemd/unit/mount-options.ts";
import { routeMount } from "../mount/route.ts";
import { setOwnFile } from "../persist/own-file.ts";
import { credentialsName, credentialsText, KEPT_CREDENTIALS, ownCredentials } from "./credentials.ts";
import type { MountRest } from "./options.ts";
import { passwordsFor } from "./passwords.ts";
/** Mounts an SMB share with a credentials file of stc's, and asks again if the server refuses the password. */
export async function mountWithPassword(
  context: Context,
  request: MountRequest,
  share: Share,
  mount: MountRest,
): Promise<Outcome> {
  await checkWords(context, request).catch((error: unknown) => {
    throw withPrefix(`cannot mount ${request.what}${request.where === undefined ? "" : ` at ${request.where}`}`, error);
  });
  // The kernel reads the password in the character set of the mount, which by default may be Latin-1.
  const charset = hasUtf8Module() ? unlessGiven(request.options, "iocharset=utf8") : [];
  const own = { ...request, options: [...charset, ...request.options] };
  return StackBuilder.around(context, (builder) => new PasswordMount(builder, own, share, mount).run());
}

/** Kernels for virtual machines often lack it, and would then refuse the option. */
function hasUtf8Module(): boolean {
  const folder = `/lib/modules/${readAttribute("/proc/sys/kernel/osrelease")}`;
  return (
    listFolder(`${folder}/kernel/fs/nls`).some((name) => name.startsWith("nls_utf8.")) ||
    (readText(`${folder}/modules.builtin`)?.includes("/nls_utf8.") ?? false)
  );
}

class PasswordMount {
  private readonly context: Context;
  /** The file that the mount uses already, or else the one that it gets. */
  private readonly path: string;

  constructor(
    private readonly builder: StackBuilder,
    private readonly request: MountRequest,
    private readonly share: Share,
    private readonly mountRest: MountRest,
  ) {
    this.context = builder.context;
    this.path = credentialsPath(builder.context, request, share);
  }

  async run(): Promise<Outcome> {
    const { context, request, share, path } = this;
    const { keyFile } = request;
    if (context.dryRun) return this.mountWithFile(context, path);
    await this.prefixed(async () => {
      const missing = missingHelperError(share);
      if (missing) throw missing;
      if (!isRoot()) throw new StcError("permission-denied", "keeping its password in a file needs root");
    });

    let refusal: unknown;
    const keepRefusal = (error: unknown): undefined => {
      if (!hasCode(error, "wrong-key")) throw error;
      refusal = error;
    };
    if (statPath(path) && keyFile === undefined) {
      const outcome = await this.mountWithFile(context, path).catch(keepRefusal);
      if (outcome) return outcome;
      if (typeof context.askSecret === "string") throw refusal;
      context.report.warn(`the server has refused the password in ${path}`);
    }
    const passwords = passwordsFor(context, share, keyFile);
    try {
      for (;;) {
        const { done, value } = await this.prefixed(() => passwords.next());
        if (done) throw refusal;
        const text = credentialsText(share, value);
        const outcome = await allOrNothing(context, (step) => this.mountWithText(step, text)).catch(keepRefusal);
        if (outcome) return outcome;
      }
    } finally {
      await passwords.return(undefined);
    }
  }

  private async mountWithText(context: Context, text: Buffer): Promise<Outcome> {
    const { path, request } = this;
    const old = attempt(() => readFileSync(path));
    if (old?.equals(text)) return this.mountWithFile(context, path);
    if (old) await this.prefixed(() => this.tryNewPassword(context, text));
    await this.holdFile(path);
    setOwnFile(context, path, text, true);
    const isArmedUntried = !old && !request.persist && (request.automount ?? wantsAutomount(request.options));
    if (isArmedUntried) await this.tryBeforeArming(context);
    const outcome = await this.mountWithFile(context, path);
    if (old) announce(context, `the password in ${path} is changed`);
    else if (!request.persist) announce(context, `the password is in ${path}, for root alone, until the unmount`);
    return old ? { ...outcome, changedFiles: [...(outcome.changedFiles ?? []), path] } : outcome;
  }

  /** A password that works is never overwritten by one that the server has not accepted. */
  private async tryNewPassword(context: Context, text: Buffer): Promise<void> {
    if (dirname(this.path) === KEPT_CREDENTIALS && !this.request.persist)
      throw new StcError("conflict", `${this.path} keeps another password`, { remedy: "Add --persist to change it." });
    const trial = `${KEY_FOLDER}/${basename(this.path)}.trial`;
    await this.holdFile(trial);
    this.builder.takeUnreported();
    setOwnFile({ ...context, undo: [] }, trial, text, true);
    await this.tryFile(context, trial);
  }

  /** An automount may be armed while its server is away. */
  private async tryBeforeArming(context: Context): Promise<void> {
    try {
      await this.tryFile(context, this.path);
    } catch (error) {
      if (!hasCode(error, "unreachable", "unknown-host")) throw error;
      context.report.warn(`the password is not tried: the server ${this.share.host} cannot be reached`);
    }
  }

  private tryFile(context: Context, path: string): Promise<Outcome> {
    const { request } = this;
    // Without nosharesock the kernel may use the session of another mount, and never send the password.
    const options = [...request.options.filter((one) => !wantsAutomount([one])), `credentials=${path}`, "nosharesock"];
    return tryMount(context, { ...request, options }, request.where ?? request.what, routeMount);
  }

  private async mountWithFile(context: Context, path: string): Promise<Outcome> {
    const units = await this.holdFile(path);
    const options = [...this.request.options, `credentials=${path}`];
    const request = { ...this.request, options, stack: { requires: [], lasting: units } };
    return this.builder.mountWith(request, units, (stacked) => this.mountRest(context, stacked));
  }

  /** Starts the unit that removes a file in /run, before that file is there. Gives it, for the mount to require. */
  private async holdFile(path: string): Promise<string[]> {
    if (dirname(path) !== KEY_FOLDER) return [];
    const unit = keyUnit(basename(path), `Credentials for ${this.request.what}`);
    const isHeld = this.builder.hasStarted([unit.name]) || (await this.builder.holdExisting(unit.name));
    if (!isHeld) await this.builder.startUnit(unit);
    return [unit.name];
  }

  private prefixed<Result>(work: () => Promise<Result>): Promise<Result> {
    const { what, where } = this.request;
    return work().catch((error: unknown) => {
      if (error instanceof StcError && error.message.startsWith(`cannot mount ${what}`)) throw error;
      throw withPrefix(`cannot mount ${what}${where === undefined ? "" : ` at ${where}`}`, error);
    });
  }
}

/** The file of the unit that mounts this share at that place, if it is stc's. Else a new one in /run. */
function credentialsPath(context: Context, { what, where, mediaDir }: MountRequest, share: Share): string {
  const systemMounts = readMounts(context);
  const place = resolvePath(where ?? mediaDir ?? DEFAULT_MEDIA_DIR, systemMounts.table);
  const inMediaDir = (): string[] =>
    systemMounts.ofName(what).flatMap((record) => (dirname(record.where) === place ? record.where : []));
  const files = (where === undefined ? inMediaDir() : [place]).flatMap((one) => {
    const unit = systemMounts.configuredAt(one);
    const options = unit?.options.split(",") ?? [];
    const mounted = unit && shareOfMount(unit.what, unit.type, options);
    return (mounted && credentialsName(one, mounted) === credentialsName(one, share) && ownCredentials(options)) || [];
  });
  return files[0] ?? `${KEY_FOLDER}/${credentialsName(where === undefined ? `${place}/` : place, share)}`;
}

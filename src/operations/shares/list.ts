import { hasAddressPassword } from "../../base/address-password.ts";
import { StcError, withPrefix } from "../../base/error.ts";
import { requireProgram } from "../../base/run.ts";
import { shellWord } from "../../base/shell-word.ts";
import type { Share } from "../../formats/share-address.ts";
import { addressOf, PROTOCOLS, parseShare } from "../../formats/share-address.ts";
import type { Context } from "../../jobs/context.ts";
import { reachError } from "../../jobs/explain-share.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { loginError, versionError } from "../../jobs/share-errors.ts";
import type { Offer } from "../../probe/server.ts";
import { listNfsExports, listSmbShares } from "../../probe/server.ts";
import type { ListedShare } from "../results.ts";
import { passwordsFor } from "./passwords.ts";
/** The shares of an SMB server, or the exports of an NFS server. */
export async function listShares(
  context: Context,
  address: string,
  keyFile: string | undefined,
): Promise<ListedShare[]> {
  try {
    if (!context.local) throw new StcError("unsupported", "shares are listed only from this machine");
    if (hasAddressPassword(address))
      throw new StcError("invalid-argument", "its address has a password", {
        remedy: "Leave it out, or use --key-file.",
      });
    const server = parseShare(address, undefined);
    if (!server || server.protocol === "ssh")
      throw new StcError("invalid-argument", "only an SMB or NFS server lists its shares", {
        remedy: "Give smb://HOST or nfs://HOST. Without an argument, --list shows the devices.",
      });
    const offers = await (server.protocol === "smb" ? smbOffers(context, server, keyFile) : nfsOffers(server));
    return offers.map(({ path, comment }) => ({
      address: addressOf({ ...server, path }),
      name: server.protocol === "smb" ? path.slice(1) : path,
      type: PROTOCOLS[server.protocol].types[0],
      comment: comment || null,
      mountpoints: readMounts(context)
        .ofName(addressOf({ ...server, path }))
        .flatMap(({ state, where }) => (state === "planned" ? [] : where)),
    }));
  } catch (error) {
    throw withPrefix(`cannot list ${address}`, error);
  }
}

async function smbOffers(context: Context, server: Share, keyFile: string | undefined): Promise<readonly Offer[]> {
  requireProgram("smbclient");
  const away = await reachError(server);
  if (away) throw away;
  let words: readonly string[] = [];
  for await (const password of server.user === undefined ? [undefined] : passwordsFor(context, server, keyFile)) {
    const listing = await listSmbShares(server, password);
    if (listing.offers) return listing.offers;
    words = listing.words;
    if (words.some((line) => /negotiation failed/.test(line))) throw versionError(server, words);
    if (!words.some((line) => /LOGON_FAILURE|ACCESS_DENIED/.test(line)))
      throw new StcError("failed", "the server has given no list", { details: words });
  }
  throw loginError(server, server.user !== undefined, words);
}

async function nfsOffers(server: Share): Promise<readonly Offer[]> {
  const { offers, words } = await listNfsExports(server);
  if (offers) return offers;
  throw (
    (await reachError(server, words)) ??
    new StcError("wrong-version", "the server gives no list, as one for NFS 4 alone does not", {
      details: words,
      remedy: `Its exports are the directories that this shows: stc-mount ${shellWord(addressOf({ ...server, path: "/" }))}`,
    })
  );
}

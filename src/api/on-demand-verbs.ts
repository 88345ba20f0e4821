// As on-demand.ts, for the code that itself mounts and unmounts through the router.

export { mountAsUser, unmountAsUser } from "./as-user.ts";
export { mountAll, mountListed } from "./fstab/mount.ts";
export { hotplug } from "./media/hotplug.ts";
export { unmountForgetting } from "./persist/forget.ts";
export { mountPersistently } from "./persist/persist.ts";
export { mountReplacing } from "./replace.ts";

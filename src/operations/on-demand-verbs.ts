// As on-demand.ts, for the code that itself mounts and unmounts through the router.

export { mountListed } from "./fstab/mount.ts";
export { blameOptions, mountAsUser, unmountAsUser } from "./media/as-user.ts";
export { hotplug } from "./media/hotplug.ts";
export { unmountForgetting } from "./persist/forget.ts";
export { mountPersistently } from "./persist/persist.ts";
export { mountWithPassword } from "./shares/with-password.ts";

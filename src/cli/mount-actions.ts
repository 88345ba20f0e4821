import { hotplugCommand } from "./hotplug-command.ts";
import { listCommand } from "./list-command.ts";
import { mountCommand } from "./mount-command.ts";
import { unmountCommand } from "./unmount-command.ts";

/** Loaded only for an action that is not a command's usual one, such as `stc-mount --umount`. */
export const ACTIONS = { mount: mountCommand, unmount: unmountCommand, list: listCommand, hotplug: hotplugCommand };

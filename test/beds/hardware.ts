/** What User-mode Linux lacks. A test that names one of these runs under QEMU. */
export const HARDWARE = ["usb", "sd-card", "disc", "tpm", "exfat", "ntfs3"] as const;

export type Hardware = (typeof HARDWARE)[number];

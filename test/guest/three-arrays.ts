import { guest } from "./guest.ts";

/**
 * A file system on LUKS on LVM on three mirrors, made on six devices, left stopped, and described in /etc/stc.conf.
 * `extra` is one more line for the file system's item.
 */
export function threeArrays(devices: string, extra = "") {
  return guest.sh(`
    set -- ${devices}
    printf secret >key
    mirror pv1 $1 $2
    mirror pv2 $3 $4
    mirror pv3 $5 $6
    vgcreate -q data /dev/md/pv{1,2,3}
    lvcreate -qy -n vol -l 100%FREE data
    luks /dev/data/vol MyData

    cat >/etc/stc.conf <<END
    [Filesystem MyData]
    Comment=All my data
    FilesystemLabel=MyData
    FilesystemMountPath=/mnt/data
    Depends=MyData_Luks
    ${extra}

    [Luks MyData_Luks]
    LuksUUID=$(cryptsetup luksUUID /dev/data/vol)
    LuksMappingName=mydata
    LuksPassphrase=secret
    Depends=MyData_LV

    [LVMVolume MyData_LV]
    LVMVolumeGroup=data
    LVMVolumeName=vol
    Depends=PV1;PV2;PV3

    [Raid PV1]
    RaidUUID=$(mdadm --detail --export /dev/md/pv1 | sed -n s/MD_UUID=//p)

    [Raid PV2]
    RaidName=guest:pv2

    [Raid PV3]
    RaidName=pv3
    END
    chmod 600 /etc/stc.conf

    deactivate data
    mdadm -q --stop /dev/md/pv{1,2,3}
    settle
    closed
  `);
}

/** Six devices for `threeArrays`, on the files 1.img to 6.img. */
export const SIX_LOOPS = "$(for n in 1 2 3 4 5 6; do truncate -s 20M $n.img; losetup -f --show $n.img; done)";

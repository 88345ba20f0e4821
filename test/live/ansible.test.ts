import { expect, test } from "vitest";
import { PROJECT } from "../beds/host.ts";
import { bed } from "./manager.ts";

test("the playbook reports a change once, for mounting and for unmounting", async () => {
  await bed.sh("image a.img");
  const play = async (state) => {
    const mounts = {
      stc_mounts: [
        { what: "/run/work/a.img", where: "/run/work/m", flags: ["--user", "--fstab=/run/work/table"], state },
      ],
    };
    const log = await bed.sh(`
      ansible-playbook -i localhost, -c local -e '${JSON.stringify(mounts)}' ${PROJECT}/docs/ansible.yml 2>&1 |
        tee log >&2
      grep -o 'changed=[0-9]' log
      mounted $PWD/m && grep -q a.img table && echo mounted || echo gone
    `);
    return log.replace("\n", " ");
  };
  const results = [await play("present"), await play("present"), await play("absent"), await play("absent")];
  expect(results).toEqual(["changed=1 mounted", "changed=0 mounted", "changed=1 gone", "changed=0 gone"]);
});

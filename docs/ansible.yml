# Keeps a list of mounts in place on many machines, also across reboots. Give each host its list, for example:
#
#   stc_mounts:
#     - { what: LABEL=backup, where: /mnt/backup, flags: [-A, --timeout-idle-sec=5min] }
#     - { where: /mnt/old, state: absent }
- hosts: all
  gather_facts: false
  tasks:
    - name: Mount or unmount
      ansible.builtin.command:
        argv: "{{ (['stc-umount', '--forget'] if absent else ['stc-mount', '--persist', '--replace'])
          + ['--json=short', '--no-ask-password'] + item.flags | default([])
          + ['--'] + ([] if absent else [item.what]) + [item.where] }}"
      vars:
        absent: "{{ item.state | default('present') == 'absent' }}"
      loop: "{{ stc_mounts }}"
      register: result
      # stc-mount prints an object, and stc-umount an array of them.
      changed_when: result.rc == 0 and [result.stdout | from_json] | flatten | selectattr('changed') | list | length > 0

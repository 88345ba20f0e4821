import { expect, test } from "vitest";
import { isPassword } from "../../src/systemd/unit/mount-options.ts";

test.each([
  "password=x",
  "pass=x",
  "password2=x",
  "secret=x",
  "username=alice%x",
  "user=alice:x",
  "user-password=x",
  "recovery-password=x",
  "s3-secret-access-key=x",
  "key=passphrase:passphrase_passwd=x",
])("%s carries a password", (option) => {
  expect(isPassword(option)).toBe(true);
});

test.each([
  "password=",
  "password_stdin",
  "passwd_file=/etc/x",
  "secretfile=/etc/x",
  "credentials=/etc/x",
  "user=alice",
  "bypass=1",
  "lowerdir=/a:/b",
])("%s does not", (option) => {
  expect(isPassword(option)).toBe(false);
});

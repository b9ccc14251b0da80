// biome-ignore lint/style/noRestrictedImports: only /dev/kvm
import { statSync } from "node:fs";
import { type Account, findAccount, isPrivileged, ownUid, requireProgram, run } from "@virtbus/host";
import { virtError } from "@virtbus/protocol";

export const KVM_DEVICE = "/dev/kvm";

/** Ours, then those that libvirt's packages make, then the one that every system has. */
export const USUAL_QEMU_USERS: readonly string[] = ["virtbus-qemu", "libvirt-qemu", "qemu", "nobody"];

/** Who QEMU runs as. */
export interface QemuAccount extends Account {
  /** All its groups. */
  gids: number[];
  /** False when it is the service's own user, who has no rights to drop and no files to lend. */
  separate: boolean;
}

export function qemuAccount(wanted: string | undefined): QemuAccount {
  if (!isPrivileged()) {
    const [uid, gid] = [ownUid(), process.getegid?.() ?? -1];
    const name = findAccount(uid)?.name ?? `uid ${uid}`;
    if (wanted !== undefined && wanted !== name)
      throw virtError("INVALID_ARG", `only root can run QEMU as '${wanted}'`);
    return { name, uid, gid, gids: [gid], separate: false };
  }
  const account = (wanted === undefined ? USUAL_QEMU_USERS : [wanted]).map(findAccount).find(Boolean);
  if (!account)
    throw virtError("INVALID_ARG", `there is no user '${wanted ?? USUAL_QEMU_USERS[0]}' to run QEMU as`);
  const kvmGid = statSync(KVM_DEVICE, { throwIfNoEntry: false })?.gid;
  return { ...account, gids: kvmGid ? [account.gid, kvmGid] : [account.gid], separate: account.uid !== 0 };
}

/** The program and arguments that run `command` as the account, in the same process, never to gain rights again. */
export function unprivileged(
  account: QemuAccount,
  command: string[],
  ...setprivOptions: string[]
): [string, string[]] {
  const { uid, gid, gids, separate } = account;
  const identity = separate ? [`--reuid=${uid}`, `--regid=${gid}`, `--groups=${gids.join(",")}`] : [];
  return [requireProgram("setpriv"), [...identity, "--no-new-privs", ...setprivOptions, "--", ...command]];
}

export function mayUseKvm(account: QemuAccount): Promise<boolean> {
  return run(...unprivileged(account, ["test", "-r", KVM_DEVICE, "-a", "-w", KVM_DEVICE])).then(
    () => true,
    () => false,
  );
}

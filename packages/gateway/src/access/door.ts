/** Whom a socket lets in. Root and the gateway's own user always may. */
export interface Door {
  readOnly: boolean;
  /** Every local user may. */
  open?: boolean;
  /** This group's members may. */
  gid?: number;
}

export function modeOf({ open, gid }: Door): number {
  return open ? 0o666 : gid === undefined ? 0o600 : 0o660;
}

import {
  allRoles,
  assign,
  checkPermissions,
  declaredPermissions,
  deleteRole,
  putRole,
  roleNamed,
  unassign,
} from "@virtbus/gateway";
import type { Command } from "commander";
import { type OutputOptions, printList } from "../listing.js";
import { listing, type RootOptions, repeated, withRoot } from "../options.js";
import { changePolicy, readPolicy } from "./policy.js";

interface RoleOptions extends RootOptions {
  like?: string;
  allow?: string[];
  host?: string[];
  name?: string[];
  label?: string[];
  replace?: boolean;
}

function create(name: string, options: RoleOptions): Promise<void> {
  const { like, allow = [], host, name: names, label } = options;
  checkPermissions(allow);
  const detail = JSON.stringify({ like, allow, hosts: host, names, labels: label });
  return changePolicy(options, { action: "RoleCreate", kind: "role", name, detail }, (policy) => {
    const model = like === undefined ? undefined : roleNamed(policy, like);
    const permissions = [...new Set([...(model?.permissions ?? []), ...allow])];
    const limits = {
      hosts: host ?? model?.hosts ?? [],
      names: names ?? model?.names ?? [],
      labels: label ?? model?.labels ?? [],
    };
    putRole(policy, { name, permissions, ...limits }, options.replace ?? false);
  });
}

function list(options: RootOptions & OutputOptions): void {
  const policy = readPolicy(options);
  const roles = allRoles(policy).map((role) => ({
    ...role,
    assignedTo: policy.assignments.filter((each) => each.role === role.name).map(({ to }) => to),
  }));
  printList(options, roles, {
    NAME: ({ name }) => name,
    HOSTS: ({ hosts }) => hosts.join(),
    NAMES: ({ names }) => names.join(),
    LABELS: ({ labels }) => labels.join(),
    ASSIGNED: ({ assignedTo }) => assignedTo.join(),
    PERMISSIONS: ({ permissions }) => permissions.join(),
  });
}

export function addRoleCommands(role: Command): void {
  withRoot(role.command("create <role>"))
    .description("make a custom role; all options but --like may be repeated")
    .option("--like <role>", "begin with a copy of this role")
    .option("--allow <permission>", "such as domain:start or 'network:*'", repeated)
    .option("--host <pattern>", "only on hosts with such a name or UUID", repeated)
    .option("--name <pattern>", "only for objects with such a name", repeated)
    .option("--label <key=value>", "only for domains with this label", repeated)
    .option("--replace", "change the role if it exists")
    .action(create);

  listing(role.command("list")).description("list the roles").action(list);

  listing(role.command("permissions"))
    .description("list the permissions that calls need")
    .action((options: OutputOptions) =>
      printList(options, declaredPermissions(), { PERMISSION: (each) => each }),
    );

  withRoot(role.command("delete <role>"))
    .description("delete a custom role that nobody holds")
    .action((name: string, options: RootOptions) =>
      changePolicy(options, { action: "RoleDelete", kind: "role", name }, (policy) =>
        deleteRole(policy, name),
      ),
    );

  for (const [verb, action, edit, description] of [
    [
      "assign",
      "RoleAssign",
      assign,
      "give a role to user:NAME, group:NAME, oidc-user:SUBJECT or oidc-group:NAME",
    ],
    ["unassign", "RoleUnassign", unassign, "take it back"],
  ] as const) {
    withRoot(role.command(`${verb} <role> <who>`))
      .description(description)
      .action((name: string, to: string, options: RootOptions) =>
        changePolicy(options, { action, kind: "role", name, detail: to }, (policy) => edit(policy, name, to)),
      );
  }
}

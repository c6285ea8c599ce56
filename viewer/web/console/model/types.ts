// The JSON that the console's API sends and takes. Times are RFC 3339 strings.

export interface Fleet {
  name: string;
  id: string;
  server: string;
  version: number;
  expires: string;
  expires_soon: boolean;
  /** The key of the administrator who runs this console. */
  me: string;
  member_link: string;
  permissions: string[];
  admins: Admin[];
  grants: Grant[];
  teams: Team[];
  invitations: Invitation[];
  provider: { issuer: string; client_id: string } | null;
  rollouts: Rollout[];
}

export interface Admin {
  name: string;
  key: string;
}

export interface Grant {
  name: string;
  /** One of `key:HEX`, `email:ADDRESS`, `group:NAME` and `team:NAME`. */
  subject: string;
  /** The tag `*` means every host. */
  tags: string[];
  allow: string[];
  expires: string | null;
  ask: boolean;
}

export interface Team {
  name: string;
  members: Member[];
}

export interface Member {
  name: string;
  subject: string;
}

export interface Invitation {
  id: string;
  tags: string[];
  expires: string;
  /** How many hosts may join by it. */
  uses: number;
  is_closed: boolean;
}

export interface Rollout {
  id: string | number;
  version: string;
  system: string;
  tags: string[];
  started: string;
  state: "running" | "stopped" | "done";
}

export interface HostList {
  hosts: Host[];
  warnings: string[];
}

export interface Host {
  id: string;
  name: string;
  tags: string[];
  online: boolean;
  last_seen: string | null;
  system: string | null;
  version: string | null;
  viewers: string[];
  invitation: string;
  update: { rollout: Rollout["id"]; state: "installing" | "done" | "failed"; detail: string | null } | null;
}

export interface AuditRow {
  time: string;
  host: string;
  host_name: string;
  who: string | null;
  credential: string | null;
  key: string | null;
  event: string;
  from: string | null;
  detail: string | null;
  row: number | null;
}

export type Change =
  | {
      change: "grant";
      subject: string;
      name: string | null;
      tags: string[];
      allow: string[];
      period: string | null;
      ask: boolean;
    }
  | { change: "revoke"; name: string; tag: string | null }
  | { change: "invite"; tags: string[]; uses: number; period: string }
  | { change: "close-invitation"; id: string }
  | { change: "add-to-team"; team: string; subject: string; name: string | null }
  | { change: "remove-from-team"; team: string; name: string }
  | { change: "add-admin"; key: string; name: string }
  | { change: "remove-admin"; name: string }
  | { change: "edit-host"; host: string; name: string | null; tags: string[] | null }
  | { change: "remove-host"; host: string }
  | { change: "renew" }
  | { change: "stop-update" };

export interface ChangeResult {
  message: string;
  link: string | null;
}

export interface Job {
  is_done: boolean;
  error: string | null;
  lines: string[];
  hosts: JobHost[];
}

export interface JobHost {
  id: string;
  name: string;
  state: "waiting" | "running" | "ok" | "failed";
  error: string | null;
  steps: Step[];
  steps_left_out: number;
}

export interface Step {
  path: string;
  command: string;
  status: string;
  detail: string | null;
}

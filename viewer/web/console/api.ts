// The client of the console's HTTP API.

import type { AuditRow, Change, ChangeResult, Fleet, HostList, Job } from "./model/types";

const UNREACHABLE =
  "the console has stopped; run `farhand-viewer fleet console` again, and open the link that it prints";

export class ApiError extends Error {
  /** The status is null if no answer came. */
  constructor(
    message: string,
    readonly status: number | null,
  ) {
    super(message);
  }
}

export class Api {
  constructor(private readonly token: string) {}

  fleet(): Promise<Fleet> {
    return this.get("fleet");
  }

  hosts(): Promise<HostList> {
    return this.get("hosts");
  }

  audit(since: string): Promise<{ rows: AuditRow[] }> {
    return this.get(`audit?since=${since}`);
  }

  async auditCsv(since: string): Promise<Blob> {
    const response = await this.request(`audit.csv?since=${since}`, "GET");
    return response.blob();
  }

  change(change: Change): Promise<ChangeResult> {
    return this.post("change", change);
  }

  connect(host: string): Promise<{ message: string }> {
    return this.post("connect", { host });
  }

  run(hosts: string[], plan: string): Promise<{ job: number }> {
    return this.post("run", { hosts, plan });
  }

  async update(tags: string[], file: Blob): Promise<{ job: number }> {
    const query = new URLSearchParams(tags.map((tag) => ["tag", tag])).toString();
    const path = query === "" ? "update" : `update?${query}`;
    const response = await this.request(path, "POST", file, "application/octet-stream");
    return (await response.json()) as { job: number };
  }

  job(id: number): Promise<Job> {
    return this.get(`jobs/${id}`);
  }

  cancel(id: number): Promise<{ message: string }> {
    return this.post(`jobs/${id}/cancel`, {});
  }

  private async get<Answer>(path: string): Promise<Answer> {
    const response = await this.request(path, "GET");
    return (await response.json()) as Answer;
  }

  private async post<Answer>(path: string, body: object): Promise<Answer> {
    const response = await this.request(path, "POST", JSON.stringify(body), "application/json");
    return (await response.json()) as Answer;
  }

  private async request(path: string, method: string, body?: BodyInit, type?: string): Promise<Response> {
    const headers = new Headers({ Authorization: `Bearer ${this.token}` });
    if (type) headers.set("Content-Type", type);

    const response = await fetch(`/api/${path}`, { method, headers, body, cache: "no-store" }).catch(() => {
      throw new ApiError(UNREACHABLE, null);
    });
    if (!response.ok) throw new ApiError(await errorText(response), response.status);
    return response;
  }
}

async function errorText(response: Response): Promise<string> {
  const body = (await response.json().catch(() => null)) as { error?: unknown } | null;
  if (typeof body?.error === "string") return body.error;
  return `the console answered with status ${response.status}; see its terminal for the cause`;
}

export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}

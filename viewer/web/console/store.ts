// The page's copy of the fleet and its hosts.

import type { Api } from "./api";
import { sortHosts } from "./model/hosts";
import type { Fleet, Host, HostList } from "./model/types";
import { Resource } from "./resource";

export class Store {
  readonly fleet: Resource<Fleet>;
  readonly hostList: Resource<HostList>;
  onChange: (() => void) | null = null;

  constructor(api: Api) {
    const notify = (): void => this.onChange?.();
    const fetchHosts = async (): Promise<HostList> => {
      const list = await api.hosts();
      return { ...list, hosts: sortHosts(list.hosts) };
    };
    this.fleet = new Resource(() => api.fleet(), notify);
    this.hostList = new Resource(fetchHosts, notify);
  }

  /** The hosts in the order of their names. The list is empty until it has loaded. */
  get hosts(): Host[] {
    return this.hostList.value?.hosts ?? [];
  }

  /** Loads everything again after a change. It waits only for the fleet, since the hosts can take longer. */
  async refresh(): Promise<void> {
    void this.hostList.load();
    await this.fleet.load();
  }

  /** Loads whatever is not loading already, so that requests do not pile up behind a slow server. */
  refreshIfIdle(): void {
    for (const resource of [this.fleet, this.hostList]) {
      if (!resource.isLoading) void resource.load();
    }
  }
}

// Follows a job of the back end: a plan's run, or an update.

import type { Api } from "./api";
import type { Job } from "./model/types";

const POLL_MS = 400;

/** Reports the job's state until it is done, and returns its last state. */
export async function followJob(api: Api, id: number, onProgress: (job: Job) => void): Promise<Job> {
  for (;;) {
    const job = await api.job(id);
    onProgress(job);
    if (job.is_done) return job;

    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

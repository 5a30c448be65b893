import { MB } from '../../../common';
import type { Watcher } from '../watcher';

const GB = 1024 * MB;
const LOW_SHARE = 0.1;
/** A large disk is not low while it has this much. */
const PLENTY_BYTES = 10 * GB;
/** An incident ends only with this much more, so that a disk at the limit does not start one after another. */
const MARGIN = 1.25;

export interface Disk {
  agentId: string;
  hostname: string;
  measure(): Promise<{ free: number; total: number }>;
}

const inGb = (bytes: number): string => `${(bytes / GB).toFixed(1)} GB`;

/** Each agent watches the disk of its own data folder, and tells every app but the previews. */
export function lowDisk(disk: Disk): Watcher {
  const { agentId: key, hostname } = disk;
  let free = 0;
  return {
    type: 'hotfn.disk.low',
    endType: 'hotfn.disk.recovered',
    quietMs: 30_000,
    async look({ apps, isOpen }) {
      if (apps.length === 0) return [];
      const { total, free: measured } = await disk.measure();
      free = measured;
      const limit = Math.min(PLENTY_BYTES, LOW_SHARE * total);
      const text = `The disk of ${hostname} is nearly full: ${inGb(free)} of ${inGb(total)} is free.`;
      const data = { host: hostname, free_bytes: free, total_bytes: total };
      return apps
        .filter(({ id, preview }) => !preview && free < (isOpen(id, key) ? MARGIN : 1) * limit)
        .map(({ id }) => ({ appId: id, key, text, data }));
    },
    end: (incident) =>
      incident.key === key
        ? `The disk of ${hostname} has room again: ${inGb(free)} is free.`
        : undefined,
  };
}

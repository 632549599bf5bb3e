// In words, why an answer may be wrong: a driver is failing, or something could not be read.
import { describeFailure, type DriverFailure } from './failures.ts';
import type { TextPage } from './page.ts';
import type { ForbiddenRead } from './reader.ts';

export interface Caveats {
  failures: DriverFailure[];
  missing: ForbiddenRead[];
}

export function showCaveats(page: TextPage, { failures, missing }: Caveats): void {
  if (failures.length > 0) {
    page.gap();
    page.say('Warning: The driver is failing, so its numbers may be old or missing.', { tone: 'warning' });
    page.sentences(failures.map(describeFailure), 2);
  }
  showMissing(page, missing);
}

export function showMissing(page: TextPage, missing: readonly ForbiddenRead[]): void {
  if (missing.length > 0) page.gap();
  for (const { verb, resource, namespace, unknown } of missing) {
    const where = namespace === null ? '' : ` in namespace ${namespace}`;
    page.say(`You are not permitted to ${verb} ${resource}${where}, so it is unknown ${unknown}.`, {
      tone: 'warning',
    });
  }
}

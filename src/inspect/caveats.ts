// Tells the user why an answer may be wrong: a driver is failing, nobody publishes, or something could not be read.
import { describeFailure, type DriverFailure } from './failures.ts';
import type { TextPage } from './page.ts';
import { describeStoppedPublishers, type StoppedPublisher } from './publishers.ts';
import type { FailedReads } from './reader.ts';

/** This is part of the JSON output. */
export interface Caveats extends FailedReads {
  failures: DriverFailure[];
  stoppedPublishers: StoppedPublisher[];
}

export function showCaveats(page: TextPage, caveats: Caveats): void {
  const { failures, stoppedPublishers } = caveats;
  page.warning('The driver is failing, so its numbers may be old or missing.', failures.map(describeFailure));
  page.warning(
    'Nobody is publishing, so these numbers are old. kube-scheduler still goes by them.',
    describeStoppedPublishers(stoppedPublishers, page.layout.now),
  );
  showFailedReads(page, caveats);
}

export function showFailedReads(page: TextPage, { missing, unchecked }: FailedReads): void {
  if (missing.length + unchecked.length > 0) page.gap();
  for (const { verb, resource, namespace, unknown, error } of [...missing, ...unchecked]) {
    const where = namespace === null ? '' : ` in namespace ${namespace}`;
    page.say(
      error === undefined
        ? `You are not permitted to ${verb} ${resource}${where}, so it is unknown ${unknown}.`
        : `It is unknown ${unknown}, because a request failed: ${error}`,
      { tone: 'warning' },
    );
  }
}

// What each release offered, stored and granted. Each JSON file is named after the release's commit. It was recorded
// from that commit's program and manifests, and never changes.
import { readFileSync } from 'node:fs';

export const RELEASES = Object.fromEntries(
  ['d012c58', '2beb237'].map((commit) => [
    commit,
    JSON.parse(readFileSync(new URL(`${commit}.json`, import.meta.url), 'utf8')),
  ]),
);

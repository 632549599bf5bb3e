// For `npm run coverage`. Mocha kills its workers at the end, so each saves its counts after every test file.
import { takeCoverage } from 'node:v8';

export const mochaHooks = { afterAll: () => takeCoverage() };

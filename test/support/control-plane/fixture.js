// Starts the one control plane that all of `test:cluster` shares. Mocha's workers find it in their environment.
import { ACCESS_VARIABLE } from '../scenario.js';
import { startControlPlane } from './start.js';

export async function mochaGlobalSetup() {
  this.controlPlane = await startControlPlane();
  process.env[ACCESS_VARIABLE] = JSON.stringify(this.controlPlane.access);
}

export async function mochaGlobalTeardown() {
  await this.controlPlane.stop();
}

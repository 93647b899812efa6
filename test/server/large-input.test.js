import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { folderWith, newServer } from '../support/config.js';
import { assertRefused, send } from '../support/http.js';
import { ADMIN } from '../support/postern.js';
import { cli } from '../support/processes.js';
import { cliOf } from '../support/suite.js';

test('a configuration with too many values, or nested too deeply, is refused with the limit', async (t) => {
  const postern = await newServer(t);
  const headers = { authorization: `Bearer ${await postern.tokenOf(ADMIN)}` };
  for (const [clients, limit] of [
    [`[${Array(5_000_000).fill('{}')}]`, /limit of 200,000 entries/],
    ['['.repeat(50_000), /limit of 32 levels/],
  ]) {
    const body = `{"config":{"clients":${clients}}}`;
    assertRefused(
      await send(`${postern.url}/api/v1/config:apply`, { method: 'POST', headers, body }),
      400,
      'malformed_request',
      limit,
    );
  }

  const env = { ...cliOf(postern).env, NODE_OPTIONS: '--max-old-space-size=512' };
  for (const [clients, limit] of [
    [`[${Array(5_000_000).fill('{}')}]`, /limit of 1,500,000 keys and list entries/],
    ['['.repeat(50_000), /:1: this is nested deeper than the limit of 28 levels/],
  ]) {
    const { code, stderr } = await cli(['apply', join(folderWith({ 'p.yaml': `clients: ${clients}` }), 'p.yaml')], {
      env,
    });
    assert.match(stderr, limit);
    assert.equal(code, 1);
  }
});

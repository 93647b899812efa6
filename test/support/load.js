import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import { TestClient } from './flow.js';
import { unique } from './postern.js';

const WRITERS = 6;

/** Users and operators who keep writing, and note all that they were answered 2xx. */
export class Load {
  clients = [];
  machines = [];
  /** Each holds the last refresh token that its client got to see. */
  chains = [];
  cutOffRefreshes = 0;

  static async on(postern) {
    const { organization } = await postern.must('POST', '/organizations', { display_name: 'Acme' });
    return Object.assign(new Load(), { postern, organization, resource: await postern.resource() });
  }

  async #writeSome() {
    const { postern } = this;
    const client = await TestClient.register(postern, this.resource);
    this.clients.push(client);
    const sub = unique('user');
    const flow = client.flow();
    const code = await flow.code({ sub, email: `${sub}@example.com` });
    client.consentOf = sub;
    const chain = { client };
    const keep = ({ status, body, text }) => {
      assert.equal(status, 200, text);
      chain.token = body.refresh_token;
    };
    keep(await flow.redeem(code));
    this.chains.push(chain);
    for (let round = 0; round < 8; round++) {
      chain.isCutOff = true;
      keep(await client.refresh(chain.token));
      chain.isCutOff = false;
    }
    const made = await postern.must('POST', `/organizations/${this.organization.id}/clients`, { name: 'Machine' });
    this.machines.push({ client_id: made.client.client_id, client_secret: made.plain_secret });
  }

  /** Writes for `ms`, and on while `disaster` strikes. Only then may a request fail. */
  async until(ms, disaster) {
    let [hasStruck, isOver] = [false, false];
    const writers = Array.from({ length: WRITERS }, async () => {
      try {
        while (!isOver) await this.#writeSome();
      } catch (error) {
        if (!hasStruck || /invalid_grant|invalid_client|internal_error/.test(error.message)) throw error;
      }
    });
    const striking = setTimeout(ms).then(async () => {
      hasStruck = true;
      await disaster();
      isOver = true;
    });
    await Promise.all([striking, ...writers]);
  }

  /** All that was noted since these lengths still works. */
  async assertKept([clients, chains, machines] = [0, 0, 0]) {
    const { postern } = this;
    for (const { id, consentOf } of this.clients.slice(clients)) {
      await postern.must('GET', `/clients/${id}`);
      if (!consentOf) continue;
      const { consents } = await postern.must('GET', `/user_consents?client_id=${id}`);
      assert.equal(consents[0]?.external_user_id, consentOf);
    }
    for (const chain of this.chains.slice(chains)) {
      const { status, body, text } = await chain.client.refresh(chain.token);
      assert.equal(status, 200, text);
      if (chain.isCutOff) this.cutOffRefreshes++;
      Object.assign(chain, { token: body.refresh_token, isCutOff: false });
    }
    for (const machine of this.machines.slice(machines)) await postern.tokenOf(machine);
  }

  get lengths() {
    return [this.clients.length, this.chains.length, this.machines.length];
  }

  toString() {
    const [clients, chains, machines] = this.lengths;
    return `${clients} clients, ${chains} grants, ${machines} machine clients, ${this.cutOffRefreshes} refreshes cut off and retried`;
  }
}

import { z } from 'zod';
import { parse } from '../../core/fields.js';
import { newOperatorLink } from '../../modules/operators/links.js';
import * as operators from '../../modules/operators/operators.js';
import { getPolicy, policySchema, updatePolicy } from '../../modules/operators/policy.js';
import { resetFactor } from '../../modules/operators/second-factor.js';
import { exclusively } from '../../platform/database/facts.js';
import type * as Api from '../../sdk/types.js';
import { operationsOf } from './collections.js';
import { type ApiServices, type Call, type Operation, titled } from './operation.js';
import { presentOperator } from './present.js';
import * as shapes from './shapes.js';

const linkRequest = operators.operatorSchema.pick({ email: true });
const linkAnswer = z.looseObject({ operator: shapes.operator, sign_in_url: z.string(), expire_time: z.string() });
const onePolicy = z.looseObject({ operator_policy: shapes.operatorPolicy });

export function operatorOperations(services: ApiServices): Operation[] {
  const { db } = services.store;

  async function link(
    { trace }: Call,
    operator: operators.Operator,
    kind: 'sign-in' | 'invitation',
  ): Promise<Api.DashboardLink> {
    const { url, expireTime } = await newOperatorLink(services, operator, kind, trace.actorId);
    return { operator: presentOperator(operator), sign_in_url: url, expire_time: new Date(expireTime).toISOString() };
  }

  return [
    {
      ...titled('link operator'),
      summary: 'Make a dashboard link for the operator',
      method: 'POST',
      path: '/operators:link',
      body: linkRequest,
      selectsByBody: true,
      answer: linkAnswer,
      async run(call) {
        const { email } = parse(linkRequest, call.body);
        const operator = await (email ? operators.getOperator(db, email, 'email') : operators.ownerOperator(db));
        return link(call, operator, 'sign-in');
      },
    },
    {
      ...titled('invite operator'),
      summary: 'Make a link to send to the operator',
      method: 'POST',
      path: '/operators/{operator_id}:invite',
      answer: linkAnswer,
      run: async (call) => link(call, await operators.getOperator(db, call.param('operator_id')), 'invitation'),
    },
    {
      ...titled('revoke operator'),
      summary: 'End the sessions and links of the operator',
      method: 'POST',
      path: '/operators/{operator_id}:revoke',
      answer: z.looseObject({ operator: shapes.operator }),
      async run({ param }) {
        const operator = await operators.getOperator(db, param('operator_id'));
        await exclusively(db, (trx) => operators.signOutOperator(trx, operator.id));
        return { operator: presentOperator(operator) };
      },
    },
    {
      name: 'resetOperatorSecondFactor',
      summary: 'Reset the second factor of the operator',
      type: 'operator.reset_second_factor',
      method: 'POST',
      path: '/operators/{operator_id}:reset_second_factor',
      answer: z.looseObject({ operator: shapes.operator, warnings: z.array(z.string()).optional() }),
      async run({ param }) {
        const id = param('operator_id');
        const hadOne = await resetFactor(services.store, id);
        const warnings = hadOne
          ? undefined
          : [`the operator ${id} had no second factor; check that you meant this one`];
        return { operator: presentOperator(await operators.getOperator(db, id)), warnings };
      },
    },
    {
      ...titled('get operator policy'),
      method: 'GET',
      path: '/operator_policy',
      answer: onePolicy,
      run: async () => ({ operator_policy: await getPolicy(db) }),
    },
    {
      ...titled('update operator policy'),
      method: 'PATCH',
      path: '/operator_policy',
      body: policySchema,
      answer: onePolicy,
      run: async ({ body }) => ({ operator_policy: await updatePolicy(db, body) }),
    },
    ...operationsOf<operators.Operator>({
      noun: 'operator',
      path: '/operators/{operator_id}',
      members: ['operator', 'operators'],
      shape: shapes.operator,
      present: presentOperator,
      involved: () => ({}),
      query: operators.operatorQuery,
      list: ({ query }) => operators.listOperators(db, query),
      get: (id) => operators.getOperator(db, id),
      create: {
        schema: operators.newOperatorSchema,
        secret: 'sign_in_url',
        async run(call) {
          const operator = await operators.createOperator(db, call.body);
          return [operator, operator.disabled ? undefined : (await link(call, operator, 'invitation')).sign_in_url];
        },
      },
      update: { schema: operators.operatorSchema, run: (id, { body }) => operators.updateOperator(db, id, body) },
      delete: (id) => operators.deleteOperator(db, id),
    }),
  ];
}

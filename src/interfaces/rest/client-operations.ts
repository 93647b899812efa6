import { z } from 'zod';
import { parse } from '../../core/fields.js';
import { type Client, type ClientShelf, clientQuery, getClient, listClients } from '../../modules/clients/clients.js';
import { pinSchema, unpinDocument } from '../../modules/clients/documents.js';
import { clientWarnings, createClient, deleteClient, updateClient } from '../../modules/clients/managed.js';
import { addSecret, deleteSecret, newSecretSchema } from '../../modules/clients/rotation.js';
import * as schemas from '../../modules/clients/schemas.js';
import type { ClientContext, Owner } from '../../modules/clients/settle.js';
import * as credentials from '../../modules/credentials/credentials.js';
import { type Collection, operationsOf } from './collections.js';
import { type ApiServices, type Call, NOTHING, type Operation, titled } from './operation.js';
import { presentClient, presentSecret } from './present.js';
import * as shapes from './shapes.js';

type Place = Pick<Collection<Client>, 'noun' | 'path'> &
  Partial<Collection<Client>> & { shelf(call: Call): ClientShelf };

const contextOf = ({ base, store }: ApiServices, { caller }: Call): ClientContext => ({ base, store, actor: caller });

/** The operations on the clients at one path, and on their secrets. */
function operationsAt(services: ApiServices, { shelf, ...place }: Place): Operation[] {
  const { base } = services;
  const { db } = services.store;
  const { noun, path, scopes } = place;
  return [
    ...operationsOf<Client>({
      members: ['client', 'clients'],
      shape: shapes.client,
      query: clientQuery,
      present: (client) => presentClient(db, base, client),
      involved: ({ id, resourceId, organizationId }) => ({ clientId: id, resourceId, organizationId }),
      warnings: (client) => clientWarnings(db, base, client),
      list: (call) => listClients(db, shelf(call), call.query),
      get: (id, call) => getClient(db, shelf(call), id),
      delete: (id, call) => deleteClient(contextOf(services, call), shelf(call), id),
      ...place,
    }),
    {
      ...titled(`create ${noun} secret`),
      method: 'POST',
      path: `${path}/secrets`,
      scopes,
      status: 201,
      body: newSecretSchema,
      answer: z.looseObject({ plain_secret: z.string(), secret: shapes.secret }),
      async run(call) {
        const { secret, plainSecret } = await addSecret(
          contextOf(services, call),
          shelf(call),
          call.param('client_id'),
          call.body,
        );
        return { plain_secret: plainSecret, secret: presentSecret(secret) };
      },
    },
    {
      ...titled(`delete ${noun} secret`),
      method: 'DELETE',
      path: `${path}/secrets/{secret_id}`,
      scopes,
      answer: NOTHING,
      run: (call) =>
        deleteSecret(contextOf(services, call), shelf(call), call.param('client_id'), call.param('secret_id')).then(
          () => ({}),
        ),
    },
  ];
}

export function clientOperations(services: ApiServices): Operation[] {
  const { base, store } = services;

  const creating = (schema: z.ZodType, owner: (call: Call) => Owner): Collection<Client>['create'] => ({
    schema,
    secret: 'plain_secret',
    async run(call) {
      const { client, plainSecret } = await createClient(contextOf(services, call), owner(call), call.body);
      return [client, plainSecret];
    },
  });
  const changing = (schema: z.ZodType, shelf: Place['shelf']): Pick<Place, 'shelf' | 'update'> => ({
    shelf,
    update: {
      schema,
      run: (id, call) => updateClient(contextOf(services, call), shelf(call), id, call.body),
    },
  });
  const organization = ({ param }: Call): Owner => ({ organization_id: param('organization_id') });
  const resource = ({ param }: Call): Owner => ({ resource_id: param('resource_id') });

  const places: Place[] = [
    {
      noun: 'organization client',
      path: '/organizations/{organization_id}/clients/{client_id}',
      scopes: ['postern:clients'],
      create: creating(schemas.newOrganizationClientSchema, organization),
      ...changing(schemas.organizationClientSchema, (call) => ({ kinds: ['organization'], ...organization(call) })),
    },
    {
      noun: 'resource client',
      path: '/resources/{resource_id}/clients/{client_id}',
      create: creating(schemas.newResourceClientSchema, resource),
      ...changing(schemas.resourceClientSchema, (call) => ({
        kinds: ['resource', 'self_registered', 'embedded'],
        ...resource(call),
      })),
    },
    {
      noun: 'client',
      path: '/clients/{client_id}',
      scopes: ['postern:clients'],
      // postern:clients reaches only organizations' clients here too.
      ...changing(schemas.resourceClientSchema.extend(schemas.organizationClientSchema.shape), ({ caller }) => ({
        kinds: caller.reachesAll
          ? ['organization', 'resource', 'self_registered', 'metadata_document', 'embedded']
          : ['organization'],
      })),
    },
    {
      noun: 'credential',
      path: '/credentials/{client_id}',
      members: ['client', 'credentials'],
      shelf: () => credentials.CREDENTIALS,
      warnings: undefined,
      create: {
        schema: credentials.newCredentialSchema,
        secret: 'plain_secret',
        run: ({ body }) =>
          credentials.createCredential(store, body).then(({ client, plainSecret }) => [client, plainSecret]),
      },
      update: {
        schema: credentials.credentialSchema,
        run: (id, { body }) => credentials.updateCredential(store.db, id, body),
      },
      delete: (id) => credentials.deleteCredential(store.db, id),
    },
  ];
  const answer = z.looseObject({ client: shapes.client });
  const pinning: Operation[] = [
    {
      ...titled('pin client'),
      summary: 'Fix a metadata document, so that it is no longer fetched',
      method: 'POST',
      path: '/clients/{client_id}:pin',
      body: pinSchema,
      answer,
      run: async ({ param, body }) => ({
        client: await presentClient(
          store.db,
          base,
          await services.pinDocument(param('client_id'), parse(pinSchema, body).document),
        ),
      }),
    },
    {
      ...titled('unpin client'),
      method: 'POST',
      path: '/clients/{client_id}:unpin',
      answer,
      run: async ({ param }) => ({
        client: await presentClient(store.db, base, await unpinDocument(store.db, param('client_id'))),
      }),
    },
  ];
  return [...pinning, ...places.flatMap((place) => operationsAt(services, place))];
}

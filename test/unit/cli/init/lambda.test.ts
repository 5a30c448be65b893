import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { detect } from '../../../../cli/init/detect';
import { sourceFiles } from '../../../../cli/init/finding';
import { importLambdaProject } from '../../../../cli/init/lambda/import';
import { translateSchedule } from '../../../../cli/init/lambda/schedules';
import { loadFunctions } from '../../../../cli/project/load';
import { folder } from '../folders';

type Files = Record<string, string>;

function importFrom(files: Files, dir = folder(files)) {
  let printed = '';
  const spies = [process.stdout, process.stderr].map((stream) =>
    jest.spyOn(stream, 'write').mockImplementation((text) => Boolean((printed += String(text)))),
  );
  try {
    importLambdaProject(dir, { version: '0.0.1', settings: { memory: undefined } });
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
  const read = (path: string) => parse(readFileSync(join(dir, path, 'func.yml'), 'utf8'));
  return { dir, printed, read };
}

const aws = { integration: 'aws' };

test.each<[Files, object]>([
  [{ 'index.js': "module.exports.handler = require('serverless-http')(app)" }, aws],
  [{ 'index.js': 'exports.handler = (e) => e.requestContext.http.method' }, aws],
  [
    { 'index.js': 'exports.handler = (e) => ({ statusCode: 200, body: e.httpMethod })' },
    { ...aws, payload_format: '1.0' },
  ],
  [
    { 'index.js': 'exports.handler = (e, c) => ({ statusCode: 200, body: c.getPayload() })' },
    { integration: 'event' },
  ],
  [{ 'main.py': 'app = FastAPI()\nhandler = Mangum(app)' }, { ...aws, handler: 'main.handler' }],
  [
    { bootstrap: '#!/bin/sh\ncurl "$AWS_LAMBDA_RUNTIME_API"' },
    { runtime: 'exec', format: 'lambda', entrypoint: './bootstrap' },
  ],
  [{ bootstrap: '#!/bin/sh\nnpm install', 'a.js': 'app.listen(80)' }, { format: 'port' }],
  [
    { Dockerfile: 'FROM public.ecr.aws/lambda/java:21 AS base\nFROM base\nCMD ["a.B::c"]' },
    { runtime: 'docker', format: 'lambda', handler: undefined },
  ],
  [
    { Dockerfile: 'FROM node\nENTRYPOINT ["npx", "aws-lambda-ric"]\nCMD ["app.handler"]' },
    { format: 'lambda', handler: 'app.handler' },
  ],
  [{ Dockerfile: 'FROM public.ecr.aws/lambda/go:1\nFROM nginx\nEXPOSE 80' }, { format: 'port' }],
])('init recognises %j', (files, keys) => {
  const dir = folder(files);
  expect(detect(dir, sourceFiles(dir))?.keys).toMatchObject(keys);
});

test.each([
  ['rate(1 minute)', '@every 1m'],
  ['rate(7 days)', '@every 168h'],
  ['cron(0 12 * * ? *)', '0 12 * * *'],
  ['cron(0/15 8-17 ? * 2-6 *)', '0/15 8-17 * * 1-5'],
  ['cron(0 9 ? * MON-FRI *)', '0 9 * * MON-FRI'],
  ['cron(0 9 ? * 1,7 *)', '0 9 * * 0,6'],
  ['cron(0 9 ? * 2#1 *)', '0 9 * * 1#1'],
  ['cron(0 9 ? * 6L *)', '0 9 * * 5L'],
  ['cron(0 9 ? * L *)', '0 9 * * 6'],
  ['cron(0 9 L * ? *)', '0 9 L * *'],
  ['cron(0 22-2 ? * FRI-MON *)', '0 22,23,0,1,2 * * 5,6,0,1'],
  ['cron(0 9 1 1 ? 2030)', undefined],
  ['cron(99 * * * ? *)', undefined],
  ['at(2030-01-01T00:00:00)', undefined],
])('%s is %s', (expression, source) => expect(translateSchedule(expression)).toBe(source));

const SAM = `
Parameters:
  Stage: { Type: String, Default: prod }
  Password: { Type: String, Default: hunter2, NoEcho: true }
Globals:
  Function: { Timeout: 10, Runtime: python3.12, Environment: { Variables: { LEVEL: 1 } } }
Resources:
  Table: { Type: AWS::DynamoDB::Table }
  GetItem:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: items/
      Handler: app.get
      MemorySize: 256
      Layers: [!Ref Shared]
      Policies: [{ DynamoDBReadPolicy: { TableName: !Ref Table } }]
      Environment:
        Variables:
          NAME: !Sub shop-\${Stage}
          TABLE: !Ref Table
          PASSWORD: !Ref Password
          JOINED: !Join ['', [a, !GetAtt Table.Arn]]
      Events:
        One: { Type: Api, Properties: { Path: '/items/{id}', Method: get } }
        Rest: { Type: Api, Properties: { Path: '/old/{proxy+}', Method: any } }
        Nightly: { Type: ScheduleV2, Properties: { ScheduleExpression: 'cron(0 3 * * ? *)', ScheduleExpressionTimezone: Europe/Paris } }
        Orders: { Type: SQS }
        Uploads: { Type: S3 }
  Admin:
    Type: AWS::Serverless::Function
    Properties:
      Runtime: nodejs22.x
      Handler: index.handler
      InlineCode: exports.handler = async () => 1
      Events:
        Wipe: { Type: HttpApi, Properties: { Path: /wipe, Method: POST, Auth: { Authorizer: Staff } } }
`;

test('a SAM template gives a func.yml for each function, and names what is left', () => {
  const { dir, read, printed } = importFrom({ 'template.yaml': SAM, 'items/app.py': '' });
  expect(read('items')).toMatchObject({
    name: 'get-item',
    runtime: 'python3.12',
    handler: 'app.get',
    integration: 'aws',
    payload_format: '1.0',
    memory: 256,
    timeout: 10,
    triggers: [
      { source: '/items/:id', methods: ['GET'] },
      { source: '/old/*', strip_prefix: false },
      { type: 'cron', source: '0 3 * * *', timezone: 'Europe/Paris' },
    ],
  });
  expect(read('items').config).toEqual({ LEVEL: '1', NAME: 'shop-prod' });
  expect(read('hotfn/admin')).toMatchObject({ runtime: 'node22', private: true, memory: 128 });
  expect(existsSync(join(dir, 'hotfn/admin/index.js'))).toBe(true);
  for (const name of [
    'the SQS event Orders',
    'the S3 event Uploads',
    'Layers Shared',
    'Policies (IAM)',
    'the variable TABLE',
    'the variable PASSWORD',
    'the variable JOINED',
    'the authorizer Staff',
    'the resource Table',
  ])
    expect(printed).toContain(name);
  expect(() => importFrom({}, dir)).toThrow('--force replaces it');
});

const SERVERLESS = `
service: My_Shop
custom:
  tables: { dev: items-dev }
  loop: \${self:custom.loop}
provider:
  name: aws
  runtime: nodejs20.x
  stage: \${opt:stage, 'dev'}
  iam: { role: admin }
  environment:
    TABLE: \${self:custom.tables.\${sls:stage}}
    OTHER: \${env:OTHER, \${self:service}}
    TOKEN: \${env:PATH}
    LOOP: \${self:custom.loop}
functions:
  api:
    handler: src/api.handler
    events: [{ httpApi: '*' }, { schedule: rate(2 hours) }, { sqs: 'arn:orders' }]
  saveItem:
    handler: src/items.save
    timeout: 20
    events:
      - http: { path: items, method: post, cors: true }
      - http: PUT items
      - schedule: { rate: rate(1 day), enabled: false }
`;

test('functions of a serverless.yml share the code of its folder', () => {
  const { dir, read, printed } = importFrom({ 'serverless.yml': SERVERLESS });
  expect(read('hotfn/api')).toMatchObject({
    code: '../..',
    memory: 1024,
    timeout: 6,
    triggers: [{ source: '/*' }, { source: '@every 2h' }],
  });
  expect(read('hotfn/api').config).toEqual({ TABLE: 'items-dev', OTHER: 'My_Shop' });
  expect(read('hotfn/save-item').triggers).toMatchObject([
    { source: '/items', methods: ['POST', 'PUT'] },
  ]);
  expect(readFileSync(join(dir, 'app.yaml'), 'utf8')).toBe('name: my-shop\n');
  expect(loadFunctions(dir, { all: true }, () => {}).map((fn) => fn.dir)).toEqual([dir, dir]);
  for (const name of [
    'arn:orders',
    'provider.iam',
    'variable TOKEN',
    'variable LOOP',
    'cors',
    'rate(1 day)',
  ])
    expect(printed).toContain(name);
});

test('a template that cannot be read is named, and another tool’s is passed over', () => {
  expect(() => importFrom({ 'serverless.yml': 'a: [' })).toThrow(/cannot read .*serverless.yml/);
  expect(importFrom({ 'template.yaml': '{{ not yaml' }).printed).toBe('');
});

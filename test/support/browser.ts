import { chromium, type Page } from 'playwright-core';
import type { TestAgent } from './agent';
import { atEnd, Daemon, HOTFN, output } from './processes';

/** Runs `hotfn console` for the agent. */
export async function startConsole({ url: HOTFN_API_URL, options }: TestAgent, port = '0') {
  const env = { HOTFN_API_URL, HOTFN_TOKEN: options.token };
  const daemon = new Daemon('node', [HOTFN, 'console', '--port', port], { env });
  const [url, origin, key] = await daemon.waitFor(/(http:\S+)\/#key=(\S+)\n/);
  return { daemon, url: url.trim(), origin, key };
}

/** A page in the machine's Chromium. `problems` gets its uncaught errors, and what its policy refused. */
export async function openBrowser() {
  const executablePath = await output('sh', ['-c', 'command -v chromium']);
  const browser = await chromium.launch({ executablePath });
  atEnd(() => browser.close());
  const context = await browser.newContext({ viewport: { width: 1200, height: 800 } });
  context.setDefaultTimeout(45_000);
  const problems: string[] = [];
  context.on('weberror', (error) => problems.push(String(error.error())));
  context.on('console', (message) => {
    if (/Content.Security.Policy/i.test(message.text())) problems.push(message.text());
  });
  return { browser, context, page: await context.newPage(), problems };
}

/** Waits until the text is in the page, or in its card with this title. */
export function see(page: Page, text: string | RegExp, card?: string) {
  const within = card ? page.getByRole('region', { name: card, exact: true }) : page;
  return within.getByText(text).filter({ visible: true }).first().waitFor();
}

/** Presses a button that asks first, and says yes. */
export async function confirm(page: Page, name: string) {
  await page.getByRole('button', { name }).first().click();
  await page.getByRole('dialog').getByRole('button', { name }).click();
}

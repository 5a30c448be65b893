import { join } from 'node:path';
import { chromium, type Page } from 'playwright-core';
import type { TestAgent } from './agent';
import { atEnd, Daemon, HOTFN, output } from './processes';

/** Runs `hotfn console` for the agent. */
export async function startConsole(agent: TestAgent, port = '0', token = agent.options.token) {
  const env = { HOTFN_API_URL: agent.url, HOTFN_TOKEN: token };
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

/** A browser that has the key of a console for the agent. */
export async function openConsole(agent: TestAgent, token?: string) {
  const [site, chrome] = await Promise.all([startConsole(agent, '0', token), openBrowser()]);
  chrome.context.setDefaultTimeout(20_000);
  await chrome.page.goto(site.url);
  return { ...chrome, site, open: (path: string) => chrome.page.goto(site.origin + path) };
}

/** The elements whose content is wider than they are, and so is cut off or has to be scrolled to. */
const CUT_OFF = `[...document.querySelectorAll('html, main *')]
  .filter((one) => one.scrollWidth > one.clientWidth + 1 && !one.closest('input, select, .chart'))
  .filter((one) => !one.parentElement || getComputedStyle(one).overflowX !== 'visible')
  .map((one) => one.outerHTML.slice(0, 100))`;

/** Checks the page at a phone's width and a desktop's. With $SCREENSHOTS, it saves both in that folder. */
export async function expectReadable(page: Page, name: string) {
  for (const width of [390, 1200]) {
    await page.setViewportSize({ width, height: 800 });
    const folder = process.env.SCREENSHOTS;
    if (folder)
      await page.screenshot({ path: join(folder, `${name}-${width}.png`), fullPage: true });
    expect([name, width, await page.evaluate(CUT_OFF)]).toEqual([name, width, []]);
  }
}

import { chromium } from 'playwright-core';
import { runCommand } from '../../../lab/command.js';
import type { Daemon, Namespace } from '../../../lab/index.js';

/** Starts Chromium in a namespace, where it can reach nothing but the lab. */
export function launchIn(ns: Namespace) {
  ns.stay();
  return chromium.launch({
    executablePath: process.env.CHROMIUM ?? runCommand('which', ['chromium']).trim(),
    args: ['--disable-gpu', '--disable-quic'],
  });
}

/** Opens the status page, and records its requests and all that the browser complains of. */
export async function openPage(browser, daemon: Daemon, options = {}, host = '127.0.0.1') {
  const page = await browser.newPage({ locale: 'en-US', ...options });
  const [complaints, origins] = [[] as string[], new Set<string>()];
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
  page.on('request', (request) => origins.add(new URL(request.url()).origin));
  const response = await page.goto(`http://${host}:${daemon.port}/`);
  return { page, complaints, origins, headers: response.headers() };
}

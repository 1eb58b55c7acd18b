// The auction's page. It keeps no state of its own: each lot is drawn from its subscription.

import { Client, ConnectionError } from "commutant-client";
import { Lot, type LotState } from "../build/lot.js";

interface Bid {
  bidder: string;
  at: number | bigint;
}

const settings: { url: string; token: string; lots: string[] } = await (await fetch("settings.json")).json();
// Each call gets an idempotency key, so a bid whose reply is lost is sent again, and still counts once.
const db = new Client(settings.url, { token: settings.token, idempotent: true });
const name = document.querySelector("#name") as HTMLInputElement;
const template = document.querySelector("#lot") as HTMLTemplateElement;

const money = (amount: bigint) => `€${amount.toLocaleString("en")}`;
const count = (n: number | bigint, noun: string) => `${n} ${noun}${Number(n) === 1 ? "" : "s"}`;

function timeLeft({ closed, closes_at }: LotState): string {
  const seconds = Math.ceil((Number(closes_at) / 1000 - Date.now()) / 1000);
  if (closed || seconds <= 0) return closed ? "Closed" : "Closing…";
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")} left`;
}

function row(...texts: string[]): HTMLElement {
  const item = document.createElement("li");
  for (const text of texts) item.appendChild(document.createElement("bdi")).textContent = text;
  return item;
}

async function show(lot: Lot): Promise<void> {
  const card = template.content.firstElementChild?.cloneNode(true) as HTMLElement;
  const part = (selector: string) => card.querySelector(selector) as HTMLElement;
  const say = (selector: string, text: string) => (part(selector).textContent = text);
  const amount = part("input") as HTMLInputElement;
  let clock: number | undefined;
  card.id = lot.object.id;
  document.querySelector("main")?.append(card);

  function draw(state: LotState): void {
    const bids = [...(state.bids as unknown as Map<bigint, Bid>)].sort(([a], [b]) => Number(b - a));
    const [highest, leader] = bids[0] ?? [];
    const open = leader ? `${leader.bidder} leads` : "No bids yet";
    say("h2", state.title);
    say(".price", money(state.winner ? state.price : (highest ?? state.reserve)));
    say(".status", state.closed ? (state.winner ? `Sold to ${state.winner}` : "Not sold") : open);
    say(".counts", `${count(bids.length, "bid")} · ${count(state.views, "view")}`);
    part("ol").replaceChildren(...bids.slice(0, 5).map(([amount, { bidder }]) => row(bidder, money(amount))));
    amount.placeholder = String(highest === undefined ? state.reserve : highest + 5n);
    card.classList.toggle("closed", state.closed);
    if (state.closed) say("output", "");
    clearInterval(clock);
    clock = setInterval(() => say(".clock", timeLeft(state)), 500);
    say(".clock", timeLeft(state));
  }

  function explain(error: unknown): void {
    const unknown = "The server did not answer. If your bid arrived, it will show here.";
    say("output", error instanceof ConnectionError ? unknown : (error as Error).message);
  }

  part("form").onsubmit = async (event) => {
    event.preventDefault();
    if (card.ariaBusy || !name.reportValidity()) return;
    card.ariaBusy = "true";
    const offer = BigInt(amount.value || amount.placeholder);
    await lot.bid(name.value, offer).then(() => {
      amount.value = "";
      say("output", `Your bid of ${money(offer)} is in.`);
    }, explain);
    card.ariaBusy = null;
  };

  lot.view().catch(explain);
  const onConnection = (isConnected: boolean) => (part(".offline").hidden = isConnected);
  try {
    for await (const state of lot.object.follow({ onConnection })) draw(state);
  } catch (error) {
    explain(error);
  }
}

for (const id of settings.lots) void show(new Lot(db, id));

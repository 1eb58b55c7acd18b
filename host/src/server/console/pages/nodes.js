// The nodes of a cluster, and the spaces that each owns.

import { request, Space } from "../api.js";
import { card, code, h, heading, table } from "../dom.js";

/** The spaces named for each node. */
const NAMED = 50;

/** @param {Space} space */
export async function nodesPage({ signal }) {
  /** @type {{ nodes: { url: string, here: boolean, spaces: string[] }[] }} */
  const { nodes } = await request("GET", ["nodes"], { signal });
  const rows = nodes.map(({ url, here, spaces }) => {
    const links = spaces.slice(0, NAMED).map((name) => h("a", { href: new Space(name, signal).link("types") }, name));
    return [
      h("span", {}, code(url), here && h("span", { class: "muted" }, " (this one)")),
      String(spaces.length),
      h("span", { class: "chips" }, links, spaces.length > NAMED && "…"),
    ];
  });
  const otherwise = "This server has an embedded store, so it is not part of a cluster.";
  return [
    heading("Nodes", "Each space runs on one node. The others pass its requests on."),
    card("Who owns what", table(["Node", "Spaces", "Names"], rows, otherwise)),
  ];
}

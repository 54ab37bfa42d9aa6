from tests.support.cascades import tables
from tests.support.service import ended, eventually, served


async def test_a_pair_is_approved_as_one_and_watched_as_one(tmp_path):
    async with served({"loops": tables()}, tmp_path) as site:
        client = site.client
        started = (await client.post("/api/v1/loops/heat/runs", json={})).json()
        run = await ended(client, started["run"])
        assert (run["state"], run["inner"]["loop"]) == ("open", "flow")
        page = await client.get(f"/runs/{run['run']}", headers={"x-shown": ""})
        assert "Its inner loop flow is written with it" in page.text
        assert 'id="inner"' in page.text
        assert "the new settings of flow" in page.text
        assert "Points(" not in page.text
        alone = await client.post(f"/api/v1/runs/{run['inner']['run']}/approve", json={})
        assert alone.is_error
        await client.post(f"/api/v1/runs/{run['run']}/approve", json={})
        run = await ended(client, run["run"])
        assert (run["outcome"], run["inner"]["outcome"]) == ("applied", "applied")

        plant = site.service.plant
        plant.tuner.connections.plc("flow").write("P", 0.08)  # keyed in at the panel

        async def findings():
            await plant.watcher.read_settings(["flow"])
            loop = (await client.get("/api/v1/loops/heat")).json()
            return [each["text"] for each in loop["findings"] if each["kind"] == "fails_policy"]

        assert (await eventually(findings))[0].startswith("with what the inner loop flow holds")

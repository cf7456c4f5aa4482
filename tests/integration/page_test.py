"""The page, in a real browser."""

import signal
import time

import pytest
from browser import open_browser
from past import plant
from selenium.webdriver import ActionChains, Keys
from world import FILE, until


class Page:
    def __init__(self, driver):
        self.driver = driver

    def text(self, selector):
        return self.driver.execute_script(
            "return [...document.querySelectorAll(arguments[0])]"
            ".map((each) => each.innerText ?? each.textContent).join('|')", selector)

    def count(self, selector):
        return len(self.driver.find_elements("css selector", selector))

    def find(self, selector):
        return until(lambda: self.driver.find_elements("css selector", selector))[0]

    def await_text(self, selector, *wanted):
        until(lambda: all(str(each) in self.text(selector) for each in wanted))

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def open(self, server, lock=""):
        self.driver.get(f"{server.url}#{lock.encode().hex()}")


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    opened = open_browser(tmp_path_factory.mktemp("profile"))
    yield opened
    opened.quit()


@pytest.fixture
def page(world, driver):
    yield Page(driver)
    driver.get("about:blank")
    assert [each for each in driver.get_log("browser") if each["source"] != "network"] == []


@pytest.mark.parametrize("algorithm", ["bakery", "sliced"])
def test_a_holder_and_a_waiter_appear_and_a_death_leads_to_the_timeline(world, page, algorithm):
    world.daemon()
    page.open(world.dashboard())
    page.await_text("#locks", "appears here")
    holder = world.actor(label="doomed", algorithm=algorithm).do("acquire")
    waiter = world.enqueue(world.actor(label="patient"))
    page.await_text("#locks tbody", "doomed", "nothing audited")
    assert page.text("#locks td:nth-child(4)") == "1"
    page.find("#locks a").click()
    page.await_text("#queue", "holding", holder.pid, "waiting 1", waiter.pid, "Ticket")
    assert page.count(".lane") == 2 and page.count(".turn .hold") == 1

    holder.murder()
    assert waiter.answer() == "EOWNERDEAD"
    page.await_text("#findings", "owner died", holder.pid)
    page.await_text("#title", "nobody has marked the lock consistent")
    page.find(".finding").click()
    page.await_text("#caption", "Paused on a finding", holder.pid)
    assert page.count(".marked") == page.count(".marked .death") == 1
    ActionChains(page.driver).move_to_element(page.find(".marked .hold")).perform()
    page.await_text("#tooltip", "doomed", "Died holding")
    page.await_text("#shares", "doomed", "100.0%")
    page.find("#rate-plot path")


def test_overlaps_and_overtakes_are_marked_and_trouble_comes_first(world, page):
    world.daemon("--stall", "1h")
    world.actor("A").do("count 1")
    holder, victim, late = (world.actor() for _ in range(3))
    holder.do("acquire")
    world.enqueue(victim).suspend()
    world.wipe_flags()
    late.do("count 1")
    holder.do("release")
    late.do("count 1")
    victim.resume()
    assert victim.answer() == "OK"
    server = world.dashboard()
    page.open(server)
    page.await_text("#headline", "1 lock in trouble")
    assert page.text("#locks a") == "L|A"
    page.open(server, "L")
    until(lambda: page.count(".turn .overlap") == page.count(".turn .overtake") == 1)


def test_the_keyboard_alone_reaches_and_drives_the_timeline(world, page):
    world.daemon()
    actor = world.actor(label="worker").do("count 30")
    page.open(world.dashboard())
    page.find("#locks a")

    def tab_to(selector):
        until(lambda: page.press(Keys.TAB) or page.count(selector + ":focus"))

    tab_to("#locks a")
    page.press(Keys.ENTER)
    page.find(".turn")
    tab_to("#timeline")
    page.press(" ")
    page.await_text("#caption", "Paused")
    actor.do("count 5")
    page.await_text("#figures", "35 audited")
    assert page.count(".turn") == 30
    page.press("+++")
    assert page.count(".turn") < 30
    page.press("---", Keys.ARROW_UP)
    page.await_text("#tooltip", "worker", "Held")
    page.press("0")
    until(lambda: page.count(".turn") == 35)

    background = "return getComputedStyle(document.body).backgroundColor"
    before = page.driver.execute_script(background)
    tab_to("#theme")
    page.press(Keys.ENTER)
    assert page.driver.execute_script(background) != before


def test_names_and_labels_stay_text(world, page):
    world.daemon()
    name = '<script>alert(1)</script><img src=x onerror="alert(2)">\'\n"'
    world.cli("run", "--label", name, name, "-c", "kill -KILL $$", status=137)
    world.hold("--label", name, name=name)
    page.open(world.dashboard())
    shown = name.replace("\n", "\\n")
    page.await_text("#locks a", shown)
    page.find("#locks a").click()
    for part in "#title", "#queue", "#shares":
        page.await_text(part, shown)
    assert page.count("img") == 0 and page.count("script") == 1


def test_keys_are_shown_as_text_for_those_who_hold_wait_and_have_held(world, page):
    world.daemon()
    key = '<img src=x onerror="alert(1)">'
    world.cli("run", "--key", "earlier", "L", "true")
    world.hold("--key", key, "--key", "b")
    waiter = world.enqueue(world.actor())
    page.open(world.dashboard())
    page.find("#locks a").click()
    page.await_text("#queue", f"{key}, b")
    page.await_text("#queue", "every key")
    page.await_text("#history-card", "[earlier]")
    assert page.count("img") == 0
    waiter.murder()


def test_no_findings_is_never_said_of_unaudited_turns(world, page):
    world.daemon()
    world.actor().do("count 1")
    world.actor(env={"FAIRLOCK_AUDIT": "0"}).do("count 3")
    server = world.dashboard()
    page.open(server)
    page.await_text("#locks", "none in the 25% audited", "unaudited")
    page.await_text("#headline", "25%")
    page.open(server, "L")
    page.await_text("#findings", "Nothing is known of 3 other turns")


def test_it_reconnects_to_a_new_daemon_and_a_new_dashboard(world, page):
    server = world.dashboard("--token-file", "token")
    page.open(server, "L")
    page.await_text("#notice", "No daemon")
    daemon = world.daemon()
    page.await_text("#title", "No such lock")
    world.hold("--label", "survivor")
    page.await_text("#queue", "survivor")
    daemon.murder()
    page.await_text("#notice", "No daemon", "from before")
    world.daemon()
    page.await_text("#connection", "Live")
    server.stop()
    page.await_text("#connection", "Disconnected")
    world.dashboard("--token-file", "token", "--listen", f"127.0.0.1:{server.port}")
    page.await_text("#connection", "Live")


def test_a_busy_lock_keeps_the_page_small_and_answering(world, page):
    world.daemon()
    actors = [world.actor() for _ in range(2)]
    for actor in actors:
        actor.begin(f"count {10 ** 15}")
    page.open(world.dashboard(), "L")
    page.find("#rate-plot path")
    page.await_text("#caption", "Only the latest")
    page.find("#pause").click()
    page.await_text("#caption", "Paused")
    assert page.count(".turn") > 0 and page.count("*") < 5000
    for actor in actors:
        actor.send_signal(signal.SIGUSR1)
        assert actor.answer() == "ECANCELED"


def test_ten_thousand_locks(world, page):
    world.daemon()
    world.actor(None).do("churn user- 10000 10000 0")
    world.cli("run", "--transient", "passing", "true")
    world.actor("zebra", label="working").do("acquire")
    page.open(world.dashboard())
    page.await_text("#totals", "10,001", "1 in use")
    page.await_text("#locks tbody tr:first-child", "zebra", "working")
    assert page.count("#locks tbody tr") == 100 and "9,902 more" in page.text("#locks")
    page.find("#filter").send_keys("USER-0")
    until(lambda: page.count("#locks tbody tr") == 1)
    page.find("#locks a").click()
    page.await_text("#figures", "1 audited")
    page.open(world.children[-1], "passing")
    page.await_text("#title", "removed after use")


def a_week_of_hourly_jobs(world):
    first = time.time() - 166.5 * 3600
    plant(world, "backup", [("<b>rsync</b> -a src dst", first + hour * 3600, 4, 430,
                             "failed" if hour in (20, 160) else "ok") for hour in range(167)])
    world.daemon()
    world.cli("run", "--label", "by hand", "backup", "-c", "exit 7", status=7)
    return world.dashboard()


def test_the_history_covers_hours_and_days(world, page):
    page.open(a_week_of_hourly_jobs(world), "backup")
    page.await_text("#outcomes", "23 ok", "2 failed")
    page.await_text("#past-turns tbody tr:first-child", "by hand", "status 7")
    assert ":00" in page.text("#past-chart text") and "<b>rsync" in page.text("#past-turns")
    page.find(f"[data-span='{7 * 86400000}']").click()
    page.await_text("#outcomes", "165 ok", "3 failed")
    assert page.count("#past-chart .past") == 168 and page.count("#past-chart .death") == 3
    page.find("#only-failed").click()
    until(lambda: page.count("#past-turns tbody tr") == 3)
    page.find("#only-failed").click()
    page.await_text("#outcomes", "165 ok")
    page.find("#past-chart svg").click()
    until(lambda: page.count("#past-chart .past") in (24, 25)
          and "failed" not in page.text("#outcomes"))


def test_the_overview_cuts_off_neither_a_path_nor_a_holder(world, page):
    world.daemon()
    path = world.scratch / ("models--" * 12 + "config.lock")
    label = "rsync -a --delete " + "/srv/data/projects" * 5
    world.actor(path, flags=FILE).do("acquire")
    world.hold("--label", label)
    page.open(world.dashboard())
    page.await_text("#locks", path, label)
    assert page.driver.execute_script(
        "return [...document.querySelectorAll('#locks, #locks td')].filter((each) =>"
        " each.scrollWidth > each.clientWidth + 1).map((each) => each.outerHTML)") == []


def test_a_sliced_lock_is_judged_by_its_slices(world, page):
    world.daemon("--stall", "1h")
    victim, late = (world.actor(algorithm="sliced") for _ in range(2))
    late.do("count 1")
    page.open(world.dashboard(), "L")
    page.await_text("#figures", "Fair order", "Kept")
    assert "Fairness" not in page.text("#detail")
    assert "Fair order: kept" in world.cli("status", "L").stdout

    late.do("acquire")
    world.enqueue(victim).suspend()
    world.wipe_flags()
    late.do("release", "count 2000")
    victim.resume()
    assert victim.answer() == "OK"
    victim.do("release")
    page.await_text("#figures", "Broken", "went beyond a slice")
    assert "Fair order: broken" in world.cli("status", "L").stdout


def test_the_overview_has_the_last_run_and_the_present_wait_and_fits_a_phone(world, page):
    server = a_week_of_hourly_jobs(world)
    holder = world.actor("backup", label="a label that goes on and on".replace(" ", "-") * 4)
    holder.do("acquire")
    waiter = world.enqueue(world.actor("backup"), name="backup")
    page.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
        "width": 400, "height": 800, "deviceScaleFactor": 1, "mobile": False})
    cut_off = ("return [...document.querySelectorAll('td, button, svg.chart')].filter((each) =>"
               " each.getBoundingClientRect().right > 400 || each.matches('td') &&"
               " each.scrollWidth > each.clientWidth + 1).map((each) => each.outerHTML)")
    try:
        page.open(server)
        page.await_text("[data-heading='Last run']", "failed", "just now")
        page.await_text("[data-heading='Longest wait']", "s")
        assert page.driver.execute_script(cut_off) == []
        page.open(server, "backup")
        page.await_text("#past-turns", "by hand")
        page.await_text("#queue", "holding")
        assert page.driver.execute_script(cut_off) == []
    finally:
        page.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    holder.do("release")
    assert waiter.answer() == "OK"

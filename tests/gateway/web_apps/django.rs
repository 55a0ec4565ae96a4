//! examples/django in front of what `django-admin startproject` makes, with nothing changed.

use std::net::{SocketAddr, TcpStream};

use tempfile::TempDir;

use super::browser::Browser;
use super::{chromium, example};
use crate::support::{Authority, Client, Gateway, PASSWORD, Process, eventually, free_port, python, run};

const LOGIN: &str = "/admin/login/";
const NEW_PASSWORD: &str = "a-new-staple-9";

struct Django {
    site: Client,
    _server: Process,
    project: TempDir,
}

impl Django {
    /// `ann` is a superuser, and `bob` is staff with no permissions.
    fn start() -> Self {
        let (project, address) = (TempDir::new().unwrap(), SocketAddr::from(([127, 0, 0, 1], free_port())));
        run(python().args(["-m", "django", "startproject", "mysite"]).arg(project.path())).assert_success();
        shell(
            &project,
            &format!(
                "from django.core.management import call_command; call_command('migrate'); \
                 ann = User.objects.create_superuser('ann', password='{PASSWORD}'); \
                 User.objects.create(username='bob', password=ann.password, is_staff=True)"
            ),
        );
        let serve = ["manage.py", "runserver", "--noreload", &address.to_string()];
        let server = Process::spawn(python().current_dir(&project).args(serve));
        eventually("Django to listen", || TcpStream::connect(address).is_ok());
        Self { site: Client::new(address), _server: server, project }
    }

    fn gateway(&self, config: &str) -> Gateway {
        example::setup(config, &self.site.url("")).start()
    }
}

fn shell(project: &TempDir, code: &str) {
    run(python().current_dir(project).args(["manage.py", "shell", "-c", code])).assert_success();
}

#[test]
fn staff_sign_in_work_and_sign_out() {
    let django = Django::start();
    let gateway = django.gateway(&example::config("django"));
    let mut ann = Browser::new(&gateway);
    ann.fetch("/static/admin/css/base.css").assert_status(200);

    let form = ann.sign_in_from("/admin/auth/group/add/", "ann", "wrong");
    form.assert_shows(LOGIN, "Please enter the correct username and password");
    assert!(!ann.has("tg_access"));
    let page = ann.submit(&form, &[("username", "ann"), ("password", PASSWORD)]);
    page.assert_shows("/admin/auth/group/add/", "Add group");
    assert!(!ann.has("sessionid"));
    ann.submit(&page, &[("name", "Editors")]).assert_shows("/admin/auth/group/", "was added successfully");

    let mut bob = Browser::signed_in(&gateway, LOGIN, "bob");
    bob.load("/admin/auth/group/").assert_status(403);
    bob.open("/admin/").assert_shows("/admin/", "<strong>bob</strong>");

    let (mut copy, token) = (ann.clone(), ann.cookies["csrftoken"].clone());
    let farewell = ann.post("/admin/logout/", &[("csrfmiddlewaretoken", &token)]);
    assert!(farewell.text().contains("Logged out") && !ann.has("tg_access"), "{farewell:?}");
    copy.fetch("/admin/").assert_error(401, "session_ended");
}

#[test]
fn a_password_change_keeps_this_browser_and_disabling_a_user_ends_theirs() {
    let django = Django::start();
    let gateway = django.gateway(&example::with_secret(&example::config_with_user("django")));
    let [mut here, mut there, mut bob] =
        ["ann", "ann", "bob"].map(|user| Browser::signed_in(&gateway, LOGIN, user));
    assert_eq!(here.me()["id"], "ann");

    let form = here.open("/admin/password_change/");
    let fields =
        [("old_password", PASSWORD), ("new_password1", NEW_PASSWORD), ("new_password2", NEW_PASSWORD)];
    here.submit(&form, &fields).assert_shows("/admin/password_change/done/", "Your password was changed");

    here.let_access_expire();
    here.open("/admin/").assert_shows("/admin/", "Site administration");
    assert!(!here.has("sessionid"));
    let mut copy = there.clone();
    there.open("/admin/").assert_shows(LOGIN, "Log in");
    copy.fetch("/auth/me").assert_error(401, "session_ended");

    shell(&django.project, "User.objects.filter(username='bob').update(is_active=False)");
    bob.let_access_expire();
    bob.fetch("/auth/me").assert_error(401, "session_ended");
}

#[test]
fn a_browser_that_was_signed_in_before_the_gateway_came_is_imported_or_asked_once() {
    let django = Django::start();
    let before = Browser::signed_in(&django.site, LOGIN, "ann");
    let config = example::config("django");

    let importing = django.gateway(&config);
    let mut browser = Browser { site: importing.client(), ..before.clone() };
    browser.open("/admin/auth/user/").assert_shows("/admin/auth/user/", "Select user to change");
    assert!(browser.has("tg_access") && !browser.has("sessionid"), "{:?}", browser.cookies);

    let asking = django.gateway(&config.replace("import: true", "import: false"));
    let mut browser = Browser { site: asking.client(), ..before };
    let page = browser.sign_in_from("/admin/auth/user/", "ann", PASSWORD);
    page.assert_shows("/admin/auth/user/", "Select user to change");
}

#[test]
fn chromium_uses_the_admin_site_over_tls() {
    let django = Django::start();
    let certificate = Authority::new().issue(&["127.0.0.1"]);
    let tls = "{ address: '127.0.0.1:0', tls: { cert: cert.pem, key: key.pem } }";
    let config = example::config("django").replace("${LISTEN:-127.0.0.1:8080}", tls);
    let setup = example::setup(&example::with_short_tokens(&config), &django.site.url(""));
    let gateway = setup.file("cert.pem", certificate.cert).file("key.pem", certificate.key).start();

    chromium::play("django_admin", &[&format!("https://{}", gateway.address), PASSWORD]);
}

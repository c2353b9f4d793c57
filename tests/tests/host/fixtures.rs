//! The resources that most tests use, and short ways to run a script on them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use lozenge::{
    Arguments, Callback, Engine, EngineBuilder, Footprint, FromScript, Grants, Handler, Instance,
    Result, Store,
};

/// Counts the accounts that have been made with it and not yet dropped.
#[derive(Clone, Default)]
pub struct Census(Arc<()>);

impl Census {
    pub fn account(&self, balance: i64) -> Account {
        Account { balance, census: self.clone(), parts: Vec::new(), vault: None }
    }

    pub fn alive(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

pub struct Account {
    pub balance: i64,
    census: Census,
    parts: Vec<Account>,
    /// Stands for something outside the store that two accounts may share.
    pub vault: Option<Arc<AtomicUsize>>,
}

pub fn account(balance: i64) -> Account {
    Census::default().account(balance)
}

#[lozenge::resource]
impl Account {
    fn balance(&self) -> i64 {
        self.balance
    }

    fn add(&mut self, amount: i64) {
        self.balance += amount;
    }

    fn pay(&mut self, to: &mut Account, amount: i64) -> anyhow::Result<()> {
        anyhow::ensure!(amount <= self.balance, "not enough money");
        self.balance -= amount;
        to.balance += amount;
        Ok(())
    }

    fn richer(&self, other: &Account) -> bool {
        self.balance > other.balance
    }

    fn sub(&mut self) -> Account {
        self.census.account(0)
    }

    #[lozenge(fresh)]
    fn spin_off(&self) -> Account {
        self.census.account(self.balance)
    }

    fn close(self) -> i64 {
        self.balance
    }

    fn absorb(&mut self, other: Account) {
        self.parts.push(other);
    }

    fn explode(&mut self) {
        panic!("the account exploded");
    }

    /// Lends a new account, and takes in what it holds afterwards.
    fn with_sub<A>(&mut self, body: Callback<'_, (&mut Account,), A>) -> Result<A> {
        let mut sub = self.census.account(0);
        let result = body.call((&mut sub,));
        self.balance += sub.balance;
        result
    }

    async fn add_later(&mut self, amount: i64) -> i64 {
        crate::asynchronous::pause().await;
        self.balance += amount;
        self.balance
    }

    async fn compare_later(&self, other: &Account, label: &str) -> String {
        crate::asynchronous::pause().await;
        format!("{label} {}", self.balance - other.balance)
    }

    async fn hang(&mut self) {
        std::future::pending().await
    }

    #[lozenge(footprint)]
    fn footprint(&self) -> Footprint {
        self.vault.as_ref().map(Footprint::shared).unwrap_or_default()
    }
}

/// Two accounts that share a vault.
pub fn twins() -> [Account; 2] {
    let vault = Arc::new(AtomicUsize::new(0));
    vault.store(1, Ordering::Relaxed);
    [1, 2].map(|balance| Account { vault: Some(vault.clone()), ..account(balance) })
}

pub type OnAccount = Handler<(&'static mut Account,), i64>;

#[derive(Default)]
pub struct Bus {
    pub handlers: Vec<OnAccount>,
    pub sent: i64,
}

#[lozenge::resource]
impl Bus {
    fn on(&mut self, handler: OnAccount) {
        self.handlers.push(handler);
    }

    fn ignore(&self, _handler: Handler<()>) {}

    fn send(&mut self) {
        self.sent += 1;
    }
}

pub fn builder() -> EngineBuilder {
    Engine::builder().resource::<Account>().resource::<Bus>().audit(true)
}

pub fn engine() -> Engine {
    static ENGINE: std::sync::LazyLock<Engine> =
        std::sync::LazyLock::new(|| builder().build().unwrap());
    ENGINE.clone()
}

/// A store with one instance.
pub struct Plugin {
    pub store: Store,
    pub instance: Instance,
}

impl Plugin {
    pub fn new(source: &str) -> Plugin {
        Plugin::on(&engine(), source)
    }

    pub fn on(engine: &Engine, source: &str) -> Plugin {
        let mut store = Store::new(engine);
        let script = engine.compile("plugin.loz", source).unwrap();
        let instance = store.instantiate(&script, Grants::new()).unwrap();
        Plugin { store, instance }
    }

    pub fn granted(mut store: Store, source: &str, grants: Grants) -> Plugin {
        let instance = instantiate(&mut store, source, grants).unwrap();
        Plugin { store, instance }
    }

    /// Removes the instance with its constants, after which nothing may be left.
    #[track_caller]
    pub fn assert_no_leak(mut self) {
        self.store.remove(self.instance).unwrap();
        assert_eq!(self.store.live_objects(), 0);
    }

    pub fn call<R: FromScript>(&mut self, name: &str, arguments: impl Arguments) -> Result<R> {
        self.instance.call(&mut self.store, name, arguments)
    }
}

pub fn store() -> Store {
    Store::new(&engine())
}

pub fn instantiate(store: &mut Store, source: &str, grants: Grants) -> Result<Instance> {
    store.instantiate(&engine().compile("plugin.loz", source)?, grants)
}

/// The code of the error, or `ok`.
pub fn code<T>(result: Result<T>) -> &'static str {
    result.map_or_else(|error| error.code(), |_| "ok")
}

/// What the checker says of a script.
pub fn verdict(source: &str) -> &'static str {
    code(engine().compile("plugin.loz", source))
}

#[track_caller]
pub fn assert_says<T>(result: Result<T>, code: &str, words: &str) {
    let Err(error) = result else { panic!("expected `{code}`, but all went well") };
    assert!(error.code() == code && error.to_string().contains(words), "{error}");
}

//! A plugin that charges fees: it is granted the bank, and is lent each customer.
//!
//! `cargo run --example bank`

use lozenge::{Engine, Grants, Store};

struct Account {
    balance: i64,
}

#[lozenge::resource]
impl Account {
    fn balance(&self) -> i64 {
        self.balance
    }

    fn pay(&mut self, to: &mut Account, amount: i64) -> anyhow::Result<()> {
        anyhow::ensure!(amount <= self.balance, "not enough money");
        self.balance -= amount;
        to.balance += amount;
        Ok(())
    }
}

const FEES: &str = "needs bank: Account;
pub fn charge(customer: Account, fee: Int) -> Bool { customer.pay(bank, fee).is_ok() }";

fn main() -> anyhow::Result<()> {
    let engine = Engine::builder().resource::<Account>().build()?;
    let script = engine.compile("fees.loz", FEES)?;

    let mut store = Store::new(&engine);
    let bank = store.insert(Account { balance: 0 });
    let plugin = store.instantiate(&script, Grants::new().with("bank", bank))?;

    let mut customer = Account { balance: 10 };
    assert!(plugin.call::<bool>(&mut store, "charge", (&mut customer, 3))?);
    assert_eq!((customer.balance, store.get(bank)?.balance), (7, 3));

    // `pay` would get two `&mut` to one account, so the call is refused before it starts.
    let refused = plugin.call::<bool>(&mut store, "charge", (bank, 3)).unwrap_err();
    assert_eq!(refused.code(), "overlap");
    println!("The customer paid 3. Charging the bank itself gives:\n\n{refused}");
    Ok(())
}

//! Users, whom only admins manage.

use std::sync::Arc;

use granary_protocol::{
    Code, UserName,
    api::{User, UserChange},
};

use crate::{
    auth::Account,
    error::{Error, Result},
    node::Node,
};

pub(crate) async fn list(node: &Node, account: &Account) -> Result<Vec<User>> {
    account.require_admin("list users")?;
    node.lease.contact().await?;
    Ok(node.catalog.users().await?)
}

pub(crate) async fn save(
    node: &Arc<Node>,
    account: &Account,
    name: UserName,
    change: UserChange,
) -> Result<User> {
    account.require_admin("add or change users")?;
    if change.admin == Some(false) {
        keep_first_admin(&name)?;
    }
    super::change(node, async move |node| node.catalog.save_user(&name, change.admin).await).await
}

pub(crate) async fn remove(node: &Arc<Node>, account: &Account, name: UserName) -> Result<()> {
    account.require_admin("remove users")?;
    keep_first_admin(&name)?;
    if node.view.user(name.clone()).await?.is_none() {
        return Err(Error::new(Code::NotFound, format!("there is no user {name}")));
    }
    super::change(node, async move |node| Ok(((), node.catalog.remove_user(&name).await?))).await
}

/// With this one, an operator can always get back in.
fn keep_first_admin(name: &UserName) -> Result<()> {
    if name.as_str() == Account::ADMIN {
        return Err(Error::new(Code::Conflict, format!("the user {name} always stays an admin")));
    }
    Ok(())
}
